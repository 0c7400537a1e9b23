//! Text as editors and spreadsheets save it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decoded text with `\n` line ends.
pub struct Text {
    pub content: String,
    /// The first line that was not valid Unicode. Such a file is read as Windows-1252.
    pub guessed_at: Option<usize>,
}

pub fn decode(bytes: &[u8]) -> Text {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let bytes = &bytes[mark..];
    let fault = std::str::from_utf8(bytes)
        .err()
        .filter(|_| encoding == UTF_8);
    let guessed_at = fault.map(|fault| {
        1 + bytes[..fault.valid_up_to()]
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count()
    });

    let decoded = if fault.is_some() {
        WINDOWS_1252
    } else {
        encoding
    }
    .decode_without_bom_handling(bytes)
    .0;
    Text {
        content: decoded
            .trim_end_matches('\u{1a}')
            .replace("\r\n", "\n")
            .replace('\r', "\n"),
        guessed_at,
    }
}
