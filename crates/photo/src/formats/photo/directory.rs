//! TIFF directories, which both TIFF files and EXIF blocks are made of.
//!
//! Each entry remembers where its values lie, so that a block can be amended in place. Maker notes
//! hold offsets of their own, and would not survive being moved.

use crate::photo::Tag;
use std::ops::Range;

pub(super) const BYTE: u16 = 1;
pub(super) const SHORT: u16 = 3;
pub(super) const LONG: u16 = 4;
const RATIONAL: u16 = 5;
pub(super) const UNDEFINED: u16 = 7;

/// The bytes of one value of a type, and of each word in it.
fn sizes(kind: u16) -> Option<(usize, usize)> {
    Some(match kind {
        1 | 2 | 6 | 7 | 129 => (1, 1),
        3 | 8 => (2, 2),
        4 | 9 | 11 | 13 => (4, 4),
        5 | 10 => (8, 4),
        12 | 16..=18 => (8, 8),
        _ => return None,
    })
}

fn little(bytes: &[u8]) -> usize {
    bytes
        .iter()
        .rev()
        .fold(0u64, |value, &byte| value << 8 | u64::from(byte))
        .try_into()
        .unwrap_or(usize::MAX)
}

impl Tag {
    pub(super) fn integers(number: u16, kind: u16, values: &[usize]) -> Self {
        let size = if kind == SHORT { 2 } else { 4 };
        Self {
            number,
            kind,
            bytes: values
                .iter()
                .flat_map(|value| value.to_le_bytes().into_iter().take(size))
                .collect(),
        }
    }

    pub(super) fn rational(number: u16, value: f64) -> Self {
        let below = if value.fract() == 0.0 { 1.0 } else { 1000.0 };
        Self::integers(
            number,
            RATIONAL,
            &[(value * below).round() as usize, below as usize],
        )
    }

    /// Whole numbers, or each numerator and denominator.
    pub(super) fn words(&self) -> Vec<usize> {
        self.bytes
            .chunks(sizes(self.kind).map_or(1, |sizes| sizes.1))
            .map(little)
            .collect()
    }

    pub(super) fn reals(&self) -> Vec<f64> {
        let words = self.words();
        match self.kind {
            RATIONAL => words
                .chunks_exact(2)
                .map(|pair| pair[0] as f64 / pair[1] as f64)
                .collect(),
            _ => words.into_iter().map(|word| word as f64).collect(),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Directory {
    /// Each tag, and where its values lie.
    pub entries: Vec<(Tag, Range<usize>)>,
    /// Where the directory itself lies. Its last word is the offset of the next.
    pub span: Range<usize>,
    pub next: usize,
    /// The numbers of entries whose values lie outside the bytes.
    pub broken: Vec<u16>,
}

impl Directory {
    pub fn entry(&self, number: u16) -> Option<&(Tag, Range<usize>)> {
        self.entries.iter().find(|entry| entry.0.number == number)
    }

    pub fn get(&self, number: u16) -> Option<&Tag> {
        self.entry(number).map(|entry| &entry.0)
    }

    pub fn words(&self, number: u16) -> Vec<usize> {
        self.get(number).map(Tag::words).unwrap_or_default()
    }

    pub fn word(&self, number: u16) -> Option<usize> {
        self.words(number).first().copied()
    }
}

/// A TIFF or BigTIFF structure.
#[derive(Clone, Copy)]
pub(super) struct Structure<'a> {
    pub bytes: &'a [u8],
    pub is_big_endian: bool,
    /// The bytes of an offset.
    offset: usize,
}

impl<'a> Structure<'a> {
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let (is_big_endian, offset) = match bytes.get(..4)? {
            b"II*\0" => (false, 4),
            b"MM\0*" => (true, 4),
            b"II+\0" => (false, 8),
            b"MM\0+" => (true, 8),
            _ => return None,
        };
        Some(Self {
            bytes,
            is_big_endian,
            offset,
        })
    }

    /// Turns words of `size` bytes between the file's order and little-endian.
    fn ordered(&self, bytes: &[u8], size: usize) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        if self.is_big_endian {
            bytes.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
        bytes
    }

    /// A tag's values as this structure stores them.
    pub fn stored(&self, tag: &Tag) -> Vec<u8> {
        self.ordered(&tag.bytes, sizes(tag.kind).map_or(1, |sizes| sizes.1))
    }

    fn word(&self, at: usize, size: usize) -> Option<usize> {
        Some(little(
            &self.ordered(self.bytes.get(at..at.checked_add(size)?)?, size),
        ))
    }

    pub fn first(&self) -> Option<Directory> {
        self.directory(self.word(self.offset, self.offset)?)
    }

    pub fn directory(&self, at: usize) -> Option<Directory> {
        let head = if self.offset == 8 { 8 } else { 2 };
        let stride = 4 + 2 * self.offset;
        let count = self
            .word(at, head)
            .filter(|&count| at >= 8 && count <= 4096)?;
        let end = at + head + count * stride;
        self.bytes.get(..end)?;

        let mut directory = Directory {
            span: at..(end + self.offset).min(self.bytes.len()),
            next: self.word(end, self.offset).unwrap_or(0),
            ..Directory::default()
        };
        // Entries that overlap could otherwise claim thousands of times the file's size.
        let mut budget = 2 * self.bytes.len();
        for start in (at + head..end).step_by(stride) {
            let number = self.word(start, 2)? as u16;
            let kind = self.word(start + 2, 2)? as u16;
            let Some((size, word)) = sizes(kind) else {
                continue;
            };

            let length = self.word(start + 4, self.offset)?.saturating_mul(size);
            let inline = start + 4 + self.offset;
            let first = if length <= self.offset {
                inline
            } else {
                self.word(inline, self.offset)?
            };

            let place = first..first.saturating_add(length);
            match self.bytes.get(place.clone()).filter(|_| length <= budget) {
                Some(values) => {
                    budget -= length;
                    directory.entries.push((
                        Tag {
                            number,
                            kind,
                            bytes: self.ordered(values, word),
                        },
                        place,
                    ));
                }
                None => directory.broken.push(number),
            }
        }
        Some(directory)
    }

    /// The directory that one of `parent`'s tags points to.
    pub fn child(&self, parent: &Directory, number: u16) -> Option<Directory> {
        self.directory(parent.word(number)?)
    }
}

/// Tags to be written, and the directories that some point to.
#[derive(Clone, Debug, Default)]
pub(super) struct Tree {
    pub tags: Vec<Tag>,
    pub children: Vec<(u16, Tree)>,
}

impl Tree {
    pub fn set(&mut self, tag: Tag) {
        self.tags.retain(|own| own.number != tag.number);
        self.tags.push(tag);
    }

    fn append_to(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + 6 + 12 * (self.tags.len() + self.children.len()), 0);
        let mut tags = self.tags.clone();
        for (number, child) in &self.children {
            tags.push(Tag::integers(*number, LONG, &[out.len()]));
            child.append_to(out);
        }
        tags.sort_by_key(|tag| tag.number);

        let mut table = (tags.len() as u16).to_le_bytes().to_vec();
        for Tag {
            number,
            kind,
            mut bytes,
        } in tags
        {
            let count = bytes.len() / sizes(kind).map_or(1, |sizes| sizes.0);
            table.extend([number, kind].map(u16::to_le_bytes).as_flattened());
            table.extend((count as u32).to_le_bytes());
            if bytes.len() > 4 {
                table.extend((out.len() as u32).to_le_bytes());
                out.extend(bytes);
                out.resize(out.len().next_multiple_of(2), 0);
            } else {
                bytes.resize(4, 0);
                table.extend(bytes);
            }
        }
        out[start..start + table.len()].copy_from_slice(&table);
    }

    /// A little-endian TIFF structure.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = b"II*\0\x08\0\0\0".to_vec();
        self.append_to(&mut out);
        out
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::collection::{btree_map, vec};

    proptest::proptest! {
        #![proptest_config(crate::formats::tests::seeded(200))]

        #[test]
        fn what_is_written_is_read_back(values in btree_map(1..1000u16, vec(0..65_536usize, 0..6), 0..8)) {
            let tags: Vec<Tag> = values.iter().map(|(&number, values)| Tag::integers(number, SHORT + number % 2, values)).collect();
            let child = Tree { tags: tags.clone(), children: Vec::new() };
            let bytes = Tree { tags, children: vec![(2000, child)] }.to_bytes();
            let structure = Structure::new(&bytes).unwrap();
            let first = structure.first().unwrap();
            for directory in [structure.child(&first, 2000).unwrap(), first] {
                assert!(values.iter().all(|(&number, values)| directory.words(number) == *values));
            }
        }
    }
}
