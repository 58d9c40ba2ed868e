//! A certificate authority made for one test.

use std::path::Path;
use std::process::{Command, Stdio};

pub fn openssl(dir: &Path, arguments: &str) -> Command {
    let mut command = Command::new("openssl");
    command.current_dir(dir).args(arguments.split(' ')).stdin(Stdio::null());
    command
}

/// Writes `ca.pem`, and `site.pem` and `site.key` for `localhost`.
pub fn make_certificates(dir: &Path) {
    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    for arguments in [
        "-subj /CN=test-ca -keyout ca.key -out ca.pem",
        "-subj /CN=localhost -keyout site.key -out site.pem -CA ca.pem -CAkey ca.key \
         -addext subjectAltName=DNS:localhost -addext basicConstraints=critical,CA:FALSE",
    ] {
        let made = openssl(dir, &format!("{new} {arguments}")).output().unwrap();
        assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
    }
}
