//! Fetching the weights of the network that finds subjects, from a hub on this machine.

use crate::support::*;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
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
