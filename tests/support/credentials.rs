//! The files of keys and certificates.

use std::fs;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tempfile::TempDir;

/// Returns its path.
pub fn write_file(dir: &TempDir, name: &str, text: impl AsRef<[u8]>) -> String {
    fs::write(dir.path().join(name), text).unwrap();
    dir.path().join(name).to_str().unwrap().into()
}

/// The files of an authority, and of a certificate for 127.0.0.1 that it signed with its key.
pub fn certificates(dir: &TempDir, name: &str) -> [String; 3] {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let signed =
        CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority).unwrap();
    [("ca", authority.pem()), ("cert", signed.pem()), ("key", key.serialize_pem())]
        .map(|(kind, pem)| write_file(dir, &format!("{name}.{kind}"), pem))
}
