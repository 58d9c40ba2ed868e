//! What a data client is told of an error. Whoever learns the address of a cluster's Redis could try to go round
//! the server, so that is for the log and for admins.

pub fn for_data_client(error: &wane::Error) -> String {
    let wane::Error::Unavailable(message) = error else { return error.to_string() };
    without_addresses(message)
}

pub fn without_addresses(message: &str) -> String {
    // What follows this lists the server's names.
    let message = match message.split_once("certificate") {
        Some((start, _)) => &format!("{start}certificate)"),
        None => message,
    };
    let hide = |word: &str| {
        let bare = word.trim_matches(['(', ')', ',', ';', ':', '.']);
        let is_address = bare.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        if is_address { word.replace(bare, "a server") } else { word.to_owned() }
    };
    Vec::from_iter(message.split(' ').map(hide)).join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_and_a_certificates_names_are_left_out() {
        for (message, shown) in [
            (
                "Redis is unavailable (10.0.0.1:6379: refused)",
                "Redis is unavailable (a server: refused)",
            ),
            ("both [::1]:1 and db.example:2, of 16", "both a server and a server, of 16"),
            (
                "(db:1: invalid peer certificate: not valid for db)",
                "(a server: invalid peer certificate)",
            ),
        ] {
            assert_eq!(without_addresses(message), shown);
        }
    }
}
