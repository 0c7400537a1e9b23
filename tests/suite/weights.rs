//! Fetching the weights of the network that finds subjects, from a hub on this machine.

use crate::support::*;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

const KEPT: &str = "cache/frbary-nn/dinov2-small.safetensors";
const COMMAND: &str = "transfer warm.png --to cool.png --by-subject -o out.png";

/// The address of a server that answers one request, perhaps as a proxy's tunnel, and then stops.
fn hub(status: &'static str, body: Vec<u8>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let mut lines = BufReader::new(stream.try_clone().unwrap())
            .lines()
            .map(Result::unwrap);
        loop {
            let request = Vec::from_iter(lines.by_ref().take_while(|line| !line.is_empty()));
            if !request[0].starts_with("CONNECT") {
                break;
            }
            stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
        }
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        stream.write_all(&[head.into_bytes(), body].concat()).ok();
    });
    address
}

/// With caches of its own, and no other of the caller's variables.
fn command(desk: &Desk, arguments: &str, hub: &str) -> Command {
    let mut command = desk.command(arguments);
    command
        .env_clear()
        .env("XDG_CACHE_HOME", desk.path("cache"))
        .env("HF_ENDPOINT", hub);
    command
}

/// Its exit status, and its standard error.
fn outcome(command: &mut Command) -> (i32, String) {
    let output = command.output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[test]
fn a_failed_download_says_what_to_put_where_and_keeps_nothing() {
    let desk = Desk::new();
    for (status, offline, cause) in [
        ("404 Not Found", "0", "404"),
        ("200 OK", "", "SHA-256"),
        ("200 OK", "1", "HF_HUB_OFFLINE"),
    ] {
        let hub = hub(status, vec![7; 1000]);
        let (code, said) = outcome(command(&desk, COMMAND, &hub).env("HF_HUB_OFFLINE", offline));
        let error = said.lines().last().unwrap();
        assert!(code == 1 && error.contains(cause), "{said}");
        assert!(
            error.contains(&hub) && error.contains("dinov2-small.safetensors"),
            "{said}"
        );
        assert!(!desk.path(KEPT).exists() && !desk.path("out.png").exists());
    }
    desk.refuse(
        &format!("{COMMAND} --subject-weights cool.png"),
        &["cool.png", "SHA-256"],
    );
}

#[test]
fn a_proxy_is_asked_in_place_of_the_hub() {
    let desk = Desk::new();
    let (direct, proxy) = (
        hub("404 Not Found", Vec::new()),
        hub("410 Gone", Vec::new()),
    );
    let (_, said) = outcome(command(&desk, COMMAND, &direct).env("HTTPS_PROXY", proxy));
    assert!(said.contains("status: 410"), "{said}");
}

#[test]
fn weights_are_fetched_once_or_found_where_hugging_face_keeps_them() {
    let Some(weights) = subject_weights() else {
        return;
    };
    let (desk, weights) = (Desk::new(), std::fs::read(weights).unwrap());
    let hub = hub("200 OK", weights.clone());
    // It is refused once the weights are loaded, which saves running the network.
    desk.write("plain.safetensors", fixture("v2-natural.safetensors"));
    let arguments = "transfer warm.png --to plain.safetensors --by-subject -o out.png";
    let run = || {
        let (_, said) = outcome(&mut command(&desk, arguments, &hub));
        assert!(said.contains("train it by subject"), "{said}");
        said
    };
    let said = run();
    assert!(
        said.contains("Apache-2.0") && said.contains("89/89"),
        "{said}"
    );
    assert!(desk.read(KEPT) == weights && !run().contains("fetching"));

    std::fs::remove_file(desk.path(KEPT)).unwrap();
    let snapshot = "cache/huggingface/hub/models--facebook--dinov2-small/snapshots/any";
    desk.write(&format!("{snapshot}/model.safetensors"), weights);
    assert!(!run().contains("fetching"));
}

fn listening() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    (listener, address)
}

/// The head of the request on `stream`, in lower case.
fn request_on(stream: &TcpStream) -> String {
    let lines = BufReader::new(stream).lines().map(Result::unwrap);
    Vec::from_iter(lines.take_while(|line| !line.is_empty()))
        .join("\n")
        .to_lowercase()
}

#[test]
fn a_socks_proxy_is_used_and_one_that_is_not_understood_is_refused() {
    let desk = Desk::new();
    let (direct, (listener, proxy)) = (hub("404 Not Found", Vec::new()), listening());
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        // The greeting, and then the request to connect.
        for answer in [&b"\x05\0"[..], b"\x05\0\0\x01\0\0\0\0\0\0"] {
            assert!(stream.read(&mut [0; 256]).unwrap() > 2);
            stream.write_all(answer).unwrap();
        }
        request_on(&stream);
        stream
            .write_all(b"HTTP/1.1 410 Gone\r\nContent-Length: 0\r\n\r\n")
            .unwrap();
    });
    for (scheme, wanted) in [
        ("socks5", "status: 410"),
        ("socks9", "ALL_PROXY is not understood"),
    ] {
        let (_, said) = outcome(
            command(&desk, COMMAND, &direct).env("ALL_PROXY", format!("{scheme}://{proxy}")),
        );
        assert!(said.contains(wanted), "{said}");
    }
}

/// The mirror breaks off after a third of the file, and falls silent after another.
#[test]
fn a_damaged_copy_is_fetched_again_from_where_each_connection_stopped() {
    let Some(weights) = subject_weights() else {
        return;
    };
    let (desk, weights) = (Desk::new(), std::fs::read(weights).unwrap());
    desk.write(KEPT, vec![0; weights.len()]);
    desk.write("plain.safetensors", fixture("v2-natural.safetensors"));
    let ((listener, mirror), served) = (listening(), weights.clone());
    let server = std::thread::spawn(move || {
        let (length, mut silent) = (served.len(), Vec::new());
        for third in 0..3 {
            let (mut stream, _) = listener.accept().unwrap();
            let (first, request) = (third * length / 3, request_on(&stream));
            assert!(
                request.contains("authorization: bearer secret"),
                "{request}"
            );
            assert_eq!(
                request.contains(&format!("range: bytes={first}-")),
                third > 0,
                "{request}"
            );
            let status = if third > 0 { 206 } else { 200 };
            write!(
                stream,
                "HTTP/1.1 {status} OK\r\nContent-Length: {}\r\n\r\n",
                length - first
            )
            .unwrap();
            stream
                .write_all(&served[first..(third + 1) * length / 3])
                .unwrap();
            silent.extend((third == 1).then_some(stream));
        }
    });
    let arguments = "transfer warm.png --to plain.safetensors --by-subject -o out.png";
    let (_, said) =
        outcome(command(&desk, arguments, &format!("http://{mirror}")).env("HF_TOKEN", "secret"));
    assert!(
        said.contains("train it by subject") && desk.read(KEPT) == weights,
        "{said}"
    );
    server.join().unwrap();

    let snapshot = "models--facebook--dinov2-small/snapshots/any/model.safetensors";
    desk.write(&format!("home/hf/hub/{snapshot}"), weights);
    std::fs::remove_file(desk.path(KEPT)).unwrap();
    for (name, value) in [
        ("HF_HOME", "~/hf"),
        ("HUGGINGFACE_HUB_CACHE", "home/hf/hub"),
    ] {
        let mut command = command(&desk, arguments, &format!("http://{mirror}"));
        let home = if cfg!(windows) { "USERPROFILE" } else { "HOME" };
        let (_, said) = outcome(command.env(home, desk.path("home")).env(name, value));
        assert!(
            said.contains("train it by subject") && !said.contains("fetching"),
            "{said}"
        );
    }
}
