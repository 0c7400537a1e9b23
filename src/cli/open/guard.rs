//! Keeping other people, and other sites' pages, away from the photos.

use crate::{Error, Result};
use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

/// The page loads nothing from elsewhere, and no other site may frame it or embed its pictures.
const HEADERS: [(&str, &str); 5] = [
    (
        "content-security-policy",
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
];

#[derive(Clone)]
pub struct Guard {
    port: u16,
    /// Every path starts with it.
    pub token: String,
}

impl Guard {
    pub fn new(port: u16) -> Result<Self> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(Error::invalid)?;
        let token = format!("{:032x}", u128::from_le_bytes(bytes));
        Ok(Self { port, token })
    }

    pub fn address(&self) -> String {
        format!("http://127.0.0.1:{}/{}/", self.port, self.token)
    }

    /// Another name for this computer could be a stranger's, pointed here. The port may be a tunnel's.
    fn is_own(host: &str) -> bool {
        let name = host
            .rsplit_once(':')
            .filter(|(_, port)| port.parse::<u16>().is_ok());
        ["127.0.0.1", "localhost", "[::1]"].contains(&name.map_or(host, |(name, _)| name))
    }

    fn admits(&self, request: &Request) -> bool {
        let headers = request.headers();
        let host = headers
            .get(header::HOST)
            .and_then(|host| host.to_str().ok());
        let host = host.unwrap_or_default();
        let is_own_origin = headers
            .get(header::ORIGIN)
            .is_none_or(|origin| *origin == format!("http://{host}"));
        let token = request.uri().path().split('/').nth(1).unwrap_or_default();
        // Hashes are compared in constant time.
        let has_token = blake3::hash(token.as_bytes()) == blake3::hash(self.token.as_bytes());
        Self::is_own(host) && is_own_origin && has_token
    }
}

pub async fn check(State(guard): State<Guard>, request: Request, next: Next) -> Response {
    let mut response = if guard.admits(&request) {
        next.run(request).await
    } else {
        let advice = "Use the whole address that `frbary-nn open` printed.";
        (StatusCode::FORBIDDEN, advice).into_response()
    };
    for (name, value) in HEADERS {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}
