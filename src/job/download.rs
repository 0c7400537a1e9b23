//! Downloading one file, in a way that can be cancelled, and that goes on from where it stopped.

use super::{Listener, Stage, progress};
use frbary_core::{Engine, Error, Result};
use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;
use ureq::config::RedirectAuthHeaders;
use ureq::tls::{RootCerts, TlsConfig};

const MEGABYTE: usize = 1_000_000;
/// How long a connection may stay silent.
const SILENCE: Duration = Duration::from_secs(8);
/// How often a wait looks whether it has been cancelled.
const PAUSE: Duration = Duration::from_millis(100);
/// Tries in a row that may bring nothing new.
const TRIES: u32 = 3;
/// The first that is set is used.
const PROXIES: [&str; 6] = [
    "ALL_PROXY",
    "all_proxy",
    "HTTPS_PROXY",
    "https_proxy",
    "HTTP_PROXY",
    "http_proxy",
];

#[derive(Clone)]
pub(super) struct Source {
    pub url: String,
    pub token: Option<String>,
    pub length: usize,
}

/// What the thread that reads a connection tells.
enum Piece {
    /// The server sends the file from its start.
    Start,
    Bytes(Vec<u8>),
    Failed(ureq::Error),
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum secrecy, which a public file with a checksum does not need"
)]
fn agent() -> Result<ureq::Agent> {
    // A proxy that is not understood would be passed over.
    let set = |name| {
        Some((
            name,
            std::env::var(name).ok().filter(|value| !value.is_empty())?,
        ))
    };
    if let Some((name, address)) = PROXIES.into_iter().find_map(set) {
        ureq::Proxy::new(&address)
            .map_err(|_| Error::Invalid(format!("the proxy in {name} is not understood")))?;
    }
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let config = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .redirect_auth_headers(RedirectAuthHeaders::SameHost)
        .timeout_resolve(Some(SILENCE))
        .timeout_connect(Some(SILENCE))
        .timeout_per_read(Some(SILENCE));
    Ok(config.build().new_agent())
}

impl Source {
    /// Sends the file from byte `first` on, for as long as anyone listens.
    fn read(
        &self,
        agent: &ureq::Agent,
        first: usize,
        sender: &SyncSender<Piece>,
    ) -> std::result::Result<(), ureq::Error> {
        let mut request = agent.get(&self.url);
        if first > 0 {
            request = request.header("range", format!("bytes={first}-"));
        }
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let response = request.call()?;
        let mut piece = if response.status() == 206 {
            Piece::Bytes(Vec::new())
        } else {
            Piece::Start
        };
        let mut body = response.into_body().into_reader();
        let mut buffer = vec![0; 1 << 16];
        while sender.send(piece).is_ok() {
            match body.read(&mut buffer)? {
                0 => break,
                count => piece = Piece::Bytes(buffer[..count].into()),
            }
        }
        Ok(())
    }
}

/// The part of a file that has come so far. Only one run at a time has it.
pub(super) struct Download {
    path: PathBuf,
    file: File,
    done: usize,
}

impl Download {
    /// Waits while another run has the part at `path`. The whole file has this `length`.
    pub fn open(path: PathBuf, length: usize, engine: &Engine, listener: Listener) -> Result<Self> {
        let failed = |error: io::Error| Error::io(&path, error);
        loop {
            let mut file = File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path)
                .map_err(failed)?;
            let is_busy = matches!(file.try_lock(), Err(TryLockError::WouldBlock));
            let done = file.seek(io::SeekFrom::End(0)).map_err(failed)? as usize;
            show(done, length, listener);
            if !is_busy {
                return Ok(Self { path, file, done });
            }
            engine.proceed()?;
            std::thread::sleep(PAUSE);
        }
    }

    fn failed(&self, error: io::Error) -> Error {
        Error::io(&self.path, error)
    }

    pub fn is_begun(&self) -> bool {
        self.done > 0
    }

    pub fn restart(&mut self) -> Result<()> {
        self.done = 0;
        let emptied = self.file.set_len(0).and_then(|()| self.file.rewind());
        emptied.map_err(|error| self.failed(error))
    }

    pub fn discard(self) -> Result<()> {
        match std::fs::remove_file(&self.path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(self.failed(error)),
            _ => Ok(()),
        }
    }

    /// Takes what one connection brings, and gives its failure if it has one.
    fn connect(
        &mut self,
        source: &Source,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Option<ureq::Error>> {
        let (sender, receiver) = sync_channel(16);
        let (own, agent, first) = (source.clone(), agent()?, self.done);
        // A read cannot be interrupted, so it gets a thread that can be left behind.
        std::thread::spawn(move || {
            if let Err(error) = own.read(&agent, first, &sender) {
                sender.send(Piece::Failed(error)).ok();
            }
        });
        while self.done < source.length {
            engine.proceed()?;
            match receiver.recv_timeout(PAUSE) {
                Ok(Piece::Start) => self.restart()?,
                Ok(Piece::Bytes(bytes)) => {
                    self.file
                        .write_all(&bytes)
                        .map_err(|error| self.failed(error))?;
                    let shown = self.done / MEGABYTE;
                    self.done += bytes.len();
                    if self.done / MEGABYTE > shown || self.done >= source.length {
                        show(self.done, source.length, listener);
                    }
                }
                Ok(Piece::Failed(error)) => return Ok(Some(error)),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        Ok(None)
    }

    /// All that the `source` has. Its failure is an [`Error::Invalid`].
    pub fn finish(
        &mut self,
        source: &Source,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Vec<u8>> {
        let (mut most, mut tries) = (self.done, 0);
        while let Some(error) = self.connect(source, engine, listener)? {
            tries = if self.done > most { 0 } else { tries + 1 };
            most = most.max(self.done);
            let is_final =
                matches!(error, ureq::Error::StatusCode(status) if status < 500 && status != 429);
            if is_final || tries == TRIES {
                return Err(Error::invalid(error));
            }
            for _ in 0..10 * tries {
                engine.proceed()?;
                std::thread::sleep(PAUSE);
            }
        }
        let mut bytes = Vec::new();
        let read = self
            .file
            .rewind()
            .and_then(|()| self.file.read_to_end(&mut bytes));
        read.map(|_| bytes).map_err(|error| self.failed(error))
    }
}

fn show(done: usize, length: usize, listener: Listener) {
    let total = length.div_ceil(MEGABYTE);
    progress(
        Stage::Fetching,
        if done < length {
            done / MEGABYTE
        } else {
            total
        },
        total,
        listener,
    );
}
