//! Whom outbound calls trust, and how they agree on a key.

use reqwest::Certificate;
use rustls::crypto::{
    CryptoProvider,
    aws_lc_rs::{
        default_provider,
        kx_group::{SECP256R1, SECP384R1, X25519, X25519MLKEM768},
    },
};

use crate::platform::deployment::variable;

/// Offers the key shares that browsers do, unless the program has chosen a provider already. rustls's
/// own second share is P-384, which takes longer to make, and a further round trip if it is declined.
pub(crate) fn prefer_x25519() {
    let kx_groups = vec![X25519MLKEM768, X25519, SECP256R1, SECP384R1];
    let _ = CryptoProvider { kx_groups, ..default_provider() }.install_default();
}

/// Mozilla's roots, which are compiled in because reading the system's costs a cold start 5 ms, and
/// any in the file that `SSL_CERT_FILE` names.
pub(super) fn trusted_roots() -> Result<Vec<Certificate>, String> {
    let built_in = webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter();
    let mut roots: Vec<_> = built_in.filter_map(|der| Certificate::from_der(der).ok()).collect();
    if let Some(file) = variable("SSL_CERT_FILE") {
        let pem = std::fs::read(file).map_err(|error| format!("SSL_CERT_FILE: {error}"))?;
        let added = Certificate::from_pem_bundle(&pem).ok().filter(|added| !added.is_empty());
        roots.extend(added.ok_or("SSL_CERT_FILE holds no PEM certificate")?);
    }
    Ok(roots)
}
