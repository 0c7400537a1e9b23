//! The vertices of PLY files, ASCII or binary.

use frbary_core::{ColourSpace, Error, Points, Result, ensure};
use std::io::{self, Write};

/// A type's size, and how its little-endian bytes become a number.
type Kind = (usize, fn([u8; 8]) -> f64);

fn kind(name: &str) -> Result<Kind> {
    Ok(match name {
        "char" | "int8" => (1, |bytes| (bytes[0] as i8).into()),
        "uchar" | "uint8" => (1, |bytes| bytes[0].into()),
        "short" | "int16" => (2, |bytes| (u64::from_le_bytes(bytes) as i16).into()),
        "ushort" | "uint16" => (2, |bytes| u64::from_le_bytes(bytes) as f64),
        "int" | "int32" => (4, |bytes| (u64::from_le_bytes(bytes) as i32).into()),
        "uint" | "uint32" => (4, |bytes| u64::from_le_bytes(bytes) as f64),
        "float" | "float32" => (4, |bytes| {
            f32::from_bits(u64::from_le_bytes(bytes) as u32).into()
        }),
        "double" | "float64" => (8, f64::from_le_bytes),
        _ => {
            return Err(Error::invalid(format!(
                "the PLY header has the unknown type {name:?}"
            )));
        }
    })
}

struct Property {
    name: String,
    kind: Kind,
    /// For a list, the type of its length.
    length: Option<Kind>,
}

struct Element {
    name: String,
    count: usize,
    properties: Vec<Property>,
}

/// What follows the header.
struct Body<'a> {
    rest: &'a [u8],
    /// `None` for text.
    is_big_endian: Option<bool>,
}

impl Body<'_> {
    fn next(&mut self, (size, widen): Kind) -> Option<f64> {
        let Some(is_big_endian) = self.is_big_endian else {
            let rest = self.rest.trim_ascii_start();
            let (word, rest) = rest.split_at(
                rest.iter()
                    .position(u8::is_ascii_whitespace)
                    .unwrap_or(rest.len()),
            );

            self.rest = rest;
            return std::str::from_utf8(word).ok()?.parse().ok();
        };
        let mut bytes = [0; 8];
        bytes[..size].copy_from_slice(self.rest.split_off(..size)?);
        if is_big_endian {
            bytes[..size].reverse();
        }
        Some(widen(bytes))
    }

    /// A property's value. A list has none, so it is passed over.
    fn value(&mut self, property: &Property) -> Option<f64> {
        let Some(length) = property.length else {
            return self.next(property.kind);
        };
        (0..self.next(length)? as usize)
            .try_for_each(|_| self.next(property.kind).map(drop))
            .map(|()| f64::NAN)
    }

    /// Whether a row of text has ended, as it must after its last property.
    fn ends_row(&self) -> bool {
        self.is_big_endian.is_some()
            || self
                .rest
                .iter()
                .find(|byte| !b" \t".contains(byte))
                .is_none_or(|byte| b"\r\n".contains(byte))
    }
}

fn header(bytes: &[u8]) -> Result<(Vec<Element>, Body<'_>)> {
    let mut elements: Vec<Element> = Vec::new();
    let mut format = None;
    let mut read = 0;
    for (line, number) in bytes.split_inclusive(|&byte| byte == b'\n').zip(1..) {
        read += line.len();
        let text = String::from_utf8_lossy(line);
        let wrong = || {
            Error::invalid(format!(
                "line {number} of the PLY header cannot be read: {:?}",
                text.trim().chars().take(60).collect::<String>()
            ))
        };

        let mut add = |name: &[&str], kind: Kind, length: Option<Kind>| {
            elements
                .last_mut()
                .map(|element| {
                    element.properties.push(Property {
                        name: name.join(" "),
                        kind,
                        length,
                    })
                })
                .ok_or_else(wrong)
        };

        match &text.split_whitespace().collect::<Vec<_>>()[..] {
            [] | ["ply"] | ["comment" | "obj_info", ..] => {}
            ["format", "ascii", _] => format = Some(None),
            ["format", "binary_little_endian", _] => format = Some(Some(false)),
            ["format", "binary_big_endian", _] => format = Some(Some(true)),
            ["property", "list", length, own, name @ ..] => {
                add(name, kind(own)?, Some(kind(length)?))?
            }
            ["property", own, name @ ..] => add(name, kind(own)?, None)?,
            ["element", name, count] => elements.push(Element {
                name: (*name).into(),
                count: count.parse().map_err(|_| wrong())?,
                properties: Vec::new(),
            }),
            ["end_header"] => {
                return Ok((
                    elements,
                    Body {
                        rest: &bytes[read..],
                        is_big_endian: format.ok_or_else(wrong)?,
                    },
                ));
            }
            _ => return Err(wrong()),
        }
    }
    Err(Error::invalid("the PLY header is truncated"))
}

/// The names of the vertices' properties, and their values row by row.
pub(super) fn parse(bytes: &[u8]) -> Result<(Vec<String>, Vec<f64>)> {
    let (elements, mut body) = header(bytes)?;
    for Element {
        name,
        count,
        properties,
    } in elements
        .into_iter()
        .filter(|element| !element.properties.is_empty())
    {
        let mut values = Vec::new();
        for row in 1..=count {
            for property in &properties {
                values.push(body.value(property).ok_or_else(|| {
                    Error::invalid(format!(
                        "{name} {row} of {count} is truncated or damaged at {:?}",
                        property.name
                    ))
                })?);
            }

            ensure!(
                body.ends_row(),
                "{name} {row} does not have the {} values that the header lists",
                properties.len()
            );
        }
        if name == "vertex" {
            return Ok((
                properties
                    .into_iter()
                    .map(|property| property.name)
                    .collect(),
                values,
            ));
        }
    }
    Err(Error::invalid("the PLY file has no vertices"))
}

/// Streams binary vertices of up to three coordinates, coloured if they are colours.
pub(super) fn write(
    mut out: impl Write,
    count: usize,
    dim: usize,
    space: Option<ColourSpace>,
    blocks: impl Iterator<Item = Points>,
) -> io::Result<()> {
    writeln!(
        out,
        "ply\nformat binary_little_endian 1.0\nelement vertex {count}"
    )?;
    ["x", "y", "z"]
        .iter()
        .take(dim)
        .try_for_each(|axis| writeln!(out, "property double {axis}"))?;
    if space.is_some() {
        writeln!(
            out,
            "property uchar red\nproperty uchar green\nproperty uchar blue"
        )?;
    }
    writeln!(out, "end_header")?;
    for block in blocks {
        let colours = space.map(|space| space.colours(&block)).unwrap_or_default();
        for (index, row) in block.rows().enumerate() {
            row.iter()
                .try_for_each(|x| out.write_all(&x.to_le_bytes()))?;
            colours
                .get(index)
                .map_or(Ok(()), |colour| out.write_all(&colour.bytes()))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn binary_round_trips_and_every_truncation_is_refused() {
        let points = Points::new(3, vec![0.1, 0.2, 0.3, 1.0, 0.0, 0.5]).unwrap();
        let mut bytes = Vec::new();
        write(
            &mut bytes,
            2,
            3,
            Some(ColourSpace::Srgb),
            [points].into_iter(),
        )
        .unwrap();
        assert_eq!(
            parse(&bytes).unwrap().1,
            [
                0.1, 0.2, 0.3, 26.0, 51.0, 77.0, 1.0, 0.0, 0.5, 255.0, 0.0, 128.0
            ]
        );
        assert!((0..bytes.len()).all(|length| parse(&bytes[..length]).is_err()));
    }

    #[test]
    fn text_is_read_as_other_programs_write_it() {
        let head = b"ply\r\nformat ascii 1.0\r\ncomment M\xfcller\r\nelement face 1\r\nproperty list uchar int corners\r\nelement vertex 2\r\nproperty float x\r\nproperty float rough_(0.5)\r\nend_header\r\n2 0 1\r\n";
        let (names, values) = parse(&[head, &b".5 1.\r\n-3e0 nan\r\n"[..]].concat()).unwrap();
        assert_eq!(
            (names, &values[..3]),
            (
                vec!["x".into(), "rough_(0.5)".into()],
                &[0.5, 1.0, -3.0][..]
            )
        );
        assert!(parse(&[head, &b"1 2 3\n4\n"[..]].concat()).is_err());
    }

    proptest::proptest! {
        #![proptest_config(crate::formats::tests::seeded(500))]

        #[test]
        fn a_damaged_file_is_refused_or_gives_whole_rows(place in 0..130usize, byte: u8) {
            let mut bytes = Vec::new();
            write(&mut bytes, 2, 2, None, [Points::zeros(2, 2)].into_iter()).unwrap();
            let length = bytes.len();
            bytes[place % length] = byte;
            if let Ok((names, values)) = parse(&bytes) {
                assert!(values.len().is_multiple_of(names.len()) && values.len() <= 4);
            }
        }
    }
}
