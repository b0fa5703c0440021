//! The HTTP client under an S3 store.

use crate::{Error, cause};
use object_store::ClientOptions;
use object_store::client::{HttpClient, HttpConnector};
use reqwest::Url;
use rustls::crypto::CryptoProvider;
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

#[derive(Debug)]
pub(crate) struct Connector(HttpClient);

impl Connector {
    pub(crate) fn new(endpoint: &Url, timeout: Duration) -> Result<Self, Error> {
        let tls = tls_for(endpoint).map_err(|error| Error::Start(error.to_string()))?;
        let mut client = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .user_agent(concat!("fracache/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(timeout)
            .read_timeout(timeout)
            // A redirect would take the session token to another host.
            .redirect(reqwest::redirect::Policy::none())
            // Connections of their own keep large answers from waiting for each other.
            .http1_only()
            // Another crate may turn these on, and a range is one of the stored bytes.
            .no_gzip()
            .no_brotli()
            .no_zstd()
            .no_deflate();
        let host = endpoint.host_str().unwrap_or_default().trim_matches(['[', ']']);
        if host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback()) {
            client = client.no_proxy();
        }
        let client = client.build().map_err(|error| Error::Start(cause::innermost(&error)))?;
        Ok(Self(HttpClient::new(client)))
    }
}

impl HttpConnector for Connector {
    fn connect(&self, _options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(self.0.clone())
    }
}

fn tls_for(endpoint: &Url) -> Result<ClientConfig, rustls::Error> {
    #[expect(deprecated, reason = "a program that needs post-quantum keys installs a provider")]
    let ring = || Arc::new(rustls::crypto::ring::default_provider());
    let provider = CryptoProvider::get_default().cloned().unwrap_or_else(ring);
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    // A machine without root certificates can still use plain HTTP.
    let builder = match endpoint.scheme() {
        "http" => builder.with_root_certificates(RootCertStore::empty()),
        _ => builder.with_platform_verifier()?,
    };
    Ok(builder.with_no_client_auth())
}
