//! Text as editors and spreadsheets save it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;

/// Decoded text with `\n` line ends.
pub struct Text {
    /// The text.
    pub content: String,
    /// The first line that was not valid Unicode. Such a file is read as Windows-1252.
    pub guessed_at: Option<usize>,
}

/// The encoding that a file's first bytes show, and the length of its byte order mark.
pub fn encoding(start: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(start).unwrap_or(match start {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    })
}

/// UTF-8 if it can be, and otherwise Windows-1252, in which different bytes stay different.
pub fn guess(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(
        |_| WINDOWS_1252.decode_without_bom_handling(bytes).0,
        Cow::Borrowed,
    )
}

/// The text of a file in UTF-8, UTF-16 or Windows-1252.
pub fn decode(bytes: &[u8]) -> Text {
    let (encoding, mark) = encoding(bytes);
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
