//! Plugins that were built for version 1 of the ABI, which every later release must run.
//! The fixtures are never rebuilt or edited.

use std::path::Path;

use sha2::{Digest, Sha256};

use crate::support::wane;

const FIXTURES: [(&str, &str); 2] = [
    ("every-import", "5956c09cfa98d098fd0ddb3c4933ac6319734a892e678f9e616cb3e0d4e8b631"),
    ("rust-sdk", "6c5bd0e11e5ba02d18f5526a47c8d2e59cbae356da1c120b947700d3167c12f5"),
];

#[test]
fn modules_built_for_abi_1_give_the_same_answers() {
    for (name, sha256) in FIXTURES {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/abi-1").join(name);
        let [module, scenario] =
            ["wasm", "scenario"].map(|extension| path.with_extension(extension));
        assert_eq!(format!("{:x}", Sha256::digest(std::fs::read(&module).unwrap())), sha256);
        let output = wane().args(["plugin", "test"]).args([module, scenario]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
    }
}
