//! Running ffmpeg and ffprobe: with no shell, on local files only, and never outliving their use.

use frbary_core::{Engine, Error, Result};
use std::ffi::OsString;
use std::io::{ErrorKind, Read, Seek};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

/// The kinds of file that hold a clip themselves. A playlist could name other files, or an address.
const FORMATS: &str = "mov,matroska,avi,mpegts,mpeg,asf,flv,mxf,ogg,yuv4mpegpipe,apng";
/// How much of a program's complaints is kept.
const MOST_SAID: u64 = 1 << 16;

/// The name as ffmpeg must be given it, so that a `:` or a leading `-` means nothing.
pub(super) fn local(path: &Path) -> OsString {
    let mut name = OsString::from("file:");
    name.push(path);
    name
}

pub(super) fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    command
        .args(["-hide_banner", "-loglevel", "error"])
        .stdin(Stdio::null())
        .stdout(Stdio::null());
    command
}

pub(super) fn add_input(command: &mut Command, path: &Path) {
    command
        .args([
            "-protocol_whitelist",
            "file",
            "-format_whitelist",
            FORMATS,
            "-i",
        ])
        .arg(local(path));
}

/// A running program, which is stopped when this is dropped.
pub(super) struct Process {
    pub child: Child,
    log: std::fs::File,
}

/// How a program ended, and its complaints, a line each.
pub(super) struct Ending {
    pub is_success: bool,
    pub said: Vec<String>,
}

impl Ending {
    /// The first complaints, which hold the cause.
    pub fn cause(&self) -> String {
        match self.said.len() {
            0 => "it stopped without saying why".into(),
            count => self.said[..count.min(3)].join("; "),
        }
    }
}

impl Process {
    pub fn start(command: &mut Command) -> Result<Self> {
        let in_temporary = |error: std::io::Error| Error::io(&std::env::temp_dir(), error);
        let log = tempfile::tempfile().map_err(in_temporary)?;
        let started = command
            .stderr(log.try_clone().map_err(in_temporary)?)
            .spawn();
        let program = command.get_program().display();
        match started {
            Ok(child) => Ok(Self { child, log }),
            Err(error) if error.kind() == ErrorKind::NotFound => Err(Error::invalid(format!(
                "clips need ffmpeg and ffprobe, and {program} was not found; install them with `apt install ffmpeg`, `brew install ffmpeg` or `winget install ffmpeg`, or work on a folder of frames"
            ))),
            Err(error) => Err(Error::invalid(format!(
                "{program} cannot be started: {error}"
            ))),
        }
    }

    pub fn wait(&mut self, engine: &Engine) -> Result<Ending> {
        let failed =
            |error: std::io::Error| Error::invalid(format!("ffmpeg cannot be followed: {error}"));
        let status = loop {
            let status = self.child.try_wait().map_err(failed)?;
            // An interrupt at the terminal ends the program too, and is then the true cause.
            engine.proceed()?;
            match status {
                Some(status) => break status,
                None => std::thread::sleep(Duration::from_millis(2)),
            }
        };

        let mut bytes = Vec::new();
        self.log
            .rewind()
            .and_then(|()| (&self.log).take(MOST_SAID).read_to_end(&mut bytes))
            .map_err(failed)?;
        let text = String::from_utf8_lossy(&bytes);
        // Lines begin with the address of the part that speaks.
        let bare = |line: &str| {
            line.split_once("] ")
                .filter(|_| line.starts_with('['))
                .map_or(line, |parts| parts.1)
                .trim()
                .to_owned()
        };
        Ok(Ending {
            is_success: status.success(),
            said: text
                .lines()
                .map(bare)
                .filter(|line| !line.is_empty())
                .collect(),
        })
    }

    /// Runs a program to its end, and returns what it printed.
    pub fn output(command: &mut Command, engine: &Engine) -> Result<(Vec<u8>, Ending)> {
        let mut process = Self::start(command.stdout(Stdio::piped()))?;
        let mut printed = Vec::new();
        if let Some(out) = &mut process.child.stdout {
            out.read_to_end(&mut printed).map_err(Error::invalid)?;
        }
        Ok((printed, process.wait(engine)?))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // It may have ended already.
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
