//! The servers that a node is told of, by their URLs.

use redis::{ConnectionAddr, ConnectionInfo, IntoConnectionInfo};

use super::server::Address;
use crate::base::error::{Error, Result};

const SENTINEL_PORT: u16 = 26379;

pub(crate) struct Seeds {
    pub(super) servers: Vec<ConnectionInfo>,
    /// How to connect to a server that a Sentinel or a Redis Cluster names, but for its address.
    template: ConnectionInfo,
    /// The name under which Sentinels know the primary.
    pub(super) service: Option<String>,
}

impl Seeds {
    pub fn parse(urls: &[String]) -> Result<Self> {
        let invalid = |problem: String| {
            Error::InvalidSetting(format!(
                "{problem}; write one like redis://127.0.0.1:6379 or redis+sentinel://127.0.0.1:26379/NAME"
            ))
        };
        let mut all: Option<Seeds> = None;
        for (url, number) in urls.iter().zip(1..) {
            // By its number, since a URL may hold a password.
            let refuse = |problem: &str| invalid(format!("Redis URL number {number}: {problem}"));
            let seeds = Seeds::parse_one(url.trim()).map_err(|problem| refuse(&problem))?;
            match &mut all {
                None => all = Some(seeds),
                Some(all) if all.service != seeds.service => {
                    return Err(refuse(
                        "either all or none must name Sentinels, and of one primary",
                    ));
                }
                Some(all) if all.database() != seeds.database() => {
                    return Err(refuse("it names another database than the first"));
                }
                Some(all) => all.servers.extend(seeds.servers),
            }
        }
        all.ok_or_else(|| invalid("the cluster has no Redis URL".to_owned()))
    }

    fn parse_one(url: &str) -> Result<Self, String> {
        let plain = |url: &str| url.into_connection_info().map_err(|error| error.to_string());
        let sentinel = url.split_once("://").and_then(|(scheme, rest)| {
            Some((scheme.strip_suffix("+sentinel").or(scheme.strip_suffix("-sentinel"))?, rest))
        });
        let Some((scheme, rest)) = sentinel else {
            return plain(url).map(|it| Seeds {
                servers: vec![it.clone()],
                template: it,
                service: None,
            });
        };
        let (rest, fragment) = rest.split_once('#').unwrap_or((rest, ""));
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (hosts, path) = rest.split_once('/').unwrap_or((rest, ""));
        // Lettuce puts the name last, and most other clients before the database.
        let (service, database) = match (fragment, path.split_once('/')) {
            ("", Some(both)) => both,
            ("", None) => (path, ""),
            _ => (fragment, path),
        };
        if service.is_empty() {
            return Err("it does not name the primary that the Sentinels watch".to_owned());
        }
        let (mut user, mut password) = ("", "");
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match parameter.split_once('=') {
                Some(("sentinel_username", value)) => user = value,
                Some(("sentinel_password", value)) => password = value,
                _ => {
                    return Err("its only parameters are sentinel_username and sentinel_password"
                        .to_owned());
                }
            }
        }
        let sentinel = |host: &str| {
            let has_port = host.rsplit(']').next().is_some_and(|end| end.contains(':'));
            let port = if has_port { String::new() } else { format!(":{SENTINEL_PORT}") };
            plain(&format!("{scheme}://{user}:{password}@{host}{port}"))
        };
        Ok(Seeds {
            servers: hosts.split(',').map(sentinel).collect::<Result<_, _>>()?,
            template: plain(&format!("{scheme}://{login}@localhost/{database}"))?,
            service: Some(service.to_owned()),
        })
    }

    pub(super) fn database(&self) -> i64 {
        self.template.redis_settings().db()
    }

    pub(super) fn addresses(&self) -> impl Iterator<Item = Address> {
        self.servers.iter().map(|server| server.addr().to_string().into())
    }

    /// How to connect to `address`.
    pub(super) fn locate(&self, address: &str) -> ConnectionInfo {
        if let Some(seed) = self.servers.iter().find(|seed| seed.addr().to_string() == address) {
            return seed.clone();
        }
        let (host, port) = address.rsplit_once(':').unwrap_or((address, ""));
        let (host, port) = (host.to_owned(), port.parse().unwrap_or(0));
        self.template.clone().set_addr(match self.template.addr().clone() {
            ConnectionAddr::TcpTls { insecure, tls_params, .. } => {
                ConnectionAddr::TcpTls { host, port, insecure, tls_params }
            }
            _ => ConnectionAddr::Tcp(host, port),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(urls: &[&str]) -> Result<Seeds> {
        Seeds::parse(&Vec::from_iter(urls.iter().map(|url| url.to_string())))
    }

    #[test]
    fn sentinel_urls_are_read_as_other_clients_write_them() {
        for url in [
            "redis+sentinel://app:p%40ss@a,b:5000,[::1]/main/3?sentinel_password=other",
            "redis-sentinel://app:p%40ss@a:26379,b:5000,[::1]:26379/3?sentinel_password=other#main",
        ] {
            let seeds = parse(&[url]).unwrap();
            assert!(seeds.addresses().eq(["a:26379", "b:5000", "::1:26379"].map(Address::from)));
            assert_eq!((seeds.service.as_deref(), seeds.database()), (Some("main"), 3));
            let [sentinel, primary] = ["b:5000", "c:6379"].map(|address| seeds.locate(address));
            let login = |to: &ConnectionInfo| {
                let redis = to.redis_settings();
                format!(
                    "{} {:?} {:?} {}",
                    to.addr(),
                    redis.username(),
                    redis.password(),
                    redis.db()
                )
            };
            assert_eq!(login(&sentinel), r#"b:5000 None Some("other") 0"#);
            assert_eq!(login(&primary), r#"c:6379 Some("app") Some("p@ss") 3"#);
        }
    }

    #[test]
    fn urls_that_cannot_work_are_refused_without_their_passwords() {
        for (urls, cause) in [
            (&["redis+sentinel://:secret@a"][..], "does not name the primary"),
            (&["redis+sentinel://a/m?password=secret"], "sentinel_password"),
            (&["redis+sentinel://:secret@a/m/first"], "database"),
            (&["redis+sentinel://:secret@a,/m"], "number 1"),
            (&["redis+sentinel://a/m", "redis://:secret@b"], "number 2"),
            (&["redis://a/1", "redis://:secret@b/2"], "another database"),
        ] {
            let message = parse(urls).err().unwrap().to_string();
            assert!(message.contains(cause) && !message.contains("secret"), "{message}");
        }
    }
}
