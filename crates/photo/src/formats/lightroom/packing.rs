//! A table's bytes as text: their length, then zlib, all in base 85 with the lowest digits first.

use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;
use frbary_core::{Error, Result, ensure};
use std::io::{Read, Write};

const DIGITS: &[u8; 85] =
    b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?`'|()[]{}@%$#";
/// No RGB table is larger.
const MOST_BYTES: u64 = 1 << 20;

pub(super) fn pack(bytes: &[u8]) -> String {
    let mut encoder = ZlibEncoder::new(
        (bytes.len() as u32).to_le_bytes().to_vec(),
        Compression::default(),
    );
    let packed = encoder.write_all(bytes).and_then(|()| encoder.finish());
    let mut text = String::new();
    for group in packed.expect("a vector takes any bytes").chunks(4) {
        let mut value = group
            .iter()
            .rev()
            .fold(0, |value, &byte| 256 * value + u64::from(byte));
        for _ in 0..=group.len() {
            text.push(DIGITS[(value % 85) as usize].into());
            value /= 85;
        }
    }
    text
}

pub(super) fn unpack(text: &str) -> Result<Vec<u8>> {
    let digits = Vec::from_iter(
        text.bytes()
            .filter_map(|letter| DIGITS.iter().position(|&own| own == letter)),
    );
    let mut packed = Vec::new();
    for group in digits.chunks(5) {
        let value = group
            .iter()
            .rev()
            .fold(0, |value, &digit| 85 * value + digit as u64);
        packed.extend(&value.to_le_bytes()[..group.len() - 1]);
    }
    let damaged =
        |cause: &dyn std::fmt::Display| Error::invalid(format!("its table is damaged: {cause}"));
    let (length, rest) = packed
        .split_first_chunk()
        .ok_or_else(|| damaged(&"it is empty"))?;
    let mut bytes = Vec::new();
    ZlibDecoder::new(rest)
        .take(MOST_BYTES)
        .read_to_end(&mut bytes)
        .map_err(|error| damaged(&error))?;
    ensure!(
        bytes.len() == u32::from_le_bytes(*length) as usize,
        "its table is damaged: it is not as long as it states"
    );
    Ok(bytes)
}
