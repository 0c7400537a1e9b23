//! Guessing what parts a text's cells.

use super::Decimal;
use super::cells::{is_comment, number};

/// The lines that choose the separator. They are the last of the sample, where titles cannot mislead.
const TELLING_LINES: usize = 20;

/// The text with each quoted cell cut down to its first digit, so that what it holds cannot mislead.
fn without_quoted(mut text: &str) -> String {
    let mut bare = String::new();
    while let Some((before, after)) = text.split_once('"') {
        bare += before;
        let opens_cell = !before.ends_with(|c: char| !c.is_whitespace() && !",;|".contains(c));
        text = after;
        if let Some((quoted, later)) = after.split_once('"').filter(|_| opens_cell) {
            bare.push(quoted.chars().find(char::is_ascii_digit).unwrap_or('_'));
            text = later;
        }
    }
    bare + text
}

/// Lines with a digit that are no comments, or else those that begin with an id such as #12.
fn telling_lines(sample: &str) -> Vec<&str> {
    let lines = sample.split(['\n', '\r']).rev().map(str::trim);
    let numbered = lines.filter(|line| line.contains(|c: char| c.is_ascii_digit()));
    let (marked, plain): (Vec<&str>, Vec<&str>) = numbered.partition(|line| is_comment(line));
    let has_id = |line: &&str| line[1..].starts_with(char::is_alphanumeric);
    let with_ids = Vec::from_iter(marked.into_iter().filter(has_id));
    let lines = if plain.len() < 2 && with_ids.len() > plain.len() {
        with_ids
    } else {
        plain
    };
    lines.into_iter().take(TELLING_LINES).collect()
}

fn cells(line: &str, mark: u8) -> Vec<&str> {
    match mark {
        b' ' => line.split_whitespace().collect(),
        _ => line.split(char::from(mark)).map(str::trim).collect(),
    }
}

fn count_numbers(line: &str, mark: u8) -> usize {
    let is_number = |cell: &&&str| !cell.ends_with(',') && number(cell).is_some();
    cells(line, mark).iter().filter(is_number).count()
}

/// Of several `marks` that most rows have, the others stand inside cells. The separator is the
/// first, unless another gives more numbers where it gives none, or alone splits the header too.
fn likeliest(marks: &[u8], sample: &str) -> u8 {
    let lines = sample
        .split("\r\n")
        .flat_map(|part| part.split(['\n', '\r']));
    let lines = Vec::from_iter(lines.map(str::trim));
    let is_row = |line: &&str| {
        !is_comment(line)
            && marks.iter().all(|mark| line.as_bytes().contains(mark))
            && marks.iter().any(|&mark| count_numbers(line, mark) > 0)
    };
    let Some(first) = lines.iter().position(is_row) else {
        return marks[0];
    };
    let row = lines[first];
    let header = lines[..first].last().copied().unwrap_or_default();
    let mut marks = marks
        .iter()
        .copied()
        .filter(|&mark| count_numbers(row, mark) > 0);
    let usual = marks.next().unwrap_or(b',');
    let splits_header = |&mark: &u8| {
        cells(header, mark).len() == cells(row, mark).len()
            && count_numbers(row, mark) >= count_numbers(row, usual)
    };
    if is_comment(header) || header.as_bytes().contains(&usual) {
        return usual;
    }
    marks.find(splits_header).unwrap_or(usual)
}

/// The separator of most rows of a `sample` of whole lines. `None` means spaces.
pub(super) fn guess(sample: &str, decimal: Option<Decimal>) -> Option<u8> {
    let sample = without_quoted(sample);
    let lines = telling_lines(&sample);
    let tabs_are_padding = lines
        .iter()
        .all(|line| line.contains(",\t") || line.contains(";\t"));
    let mut marks = Vec::new();
    for mark in *b"\t;|, " {
        let is_padding = mark == b'\t' && tabs_are_padding;
        let is_decimal = mark == b',' && decimal == Some(Decimal::Comma);
        let having = lines.iter().filter(|line| line.as_bytes().contains(&mark));
        if 2 * having.count() > lines.len() && !is_padding && !is_decimal {
            marks.push(mark);
        }
    }
    if marks.is_empty() {
        // A lone column is split at a mark it cannot hold, so that its heading may have spaces.
        return Some(b';');
    }
    Some(likeliest(&marks, &sample)).filter(|&mark| mark != b' ')
}
