//! The vertices of PLY files, ASCII or binary.

use super::TableOptions;
use crate::error::{Error, Result, ensure};
use crate::numeric::points::Points;
use crate::photo::ColourSpace;
use ply_rs_bw::parser::{Parser, Reader};
use ply_rs_bw::ply::{DefaultElement, ElementDef, Property};
use std::io::{self, Write};

/// Elements parsed at once, so that a false count in the header allocates nothing.
const CHUNK: usize = 4096;

fn scalar(property: &Property) -> Option<f64> {
    Some(match *property {
        Property::Char(x) => x.into(),
        Property::UChar(x) => x.into(),
        Property::Short(x) => x.into(),
        Property::UShort(x) => x.into(),
        Property::Int(x) => x.into(),
        Property::UInt(x) => x.into(),
        Property::Float(x) => x.into(),
        Property::Double(x) => x,
        _ => return None,
    })
}

/// The chosen vertex properties, then the weight if there is one.
pub(super) fn parse(bytes: &[u8], options: &TableOptions) -> Result<Points> {
    let parser = Parser::<DefaultElement>::new();
    let mut reader = Reader::new(bytes);
    let header = parser
        .read_header(&mut reader)
        .map_err(|error| Error::invalid(format!("the PLY header cannot be read: {error}")))?;
    for (name, element) in &header.elements {
        ensure!(
            element.count <= bytes.len(),
            "the file is truncated: its header promises {} of {name:?}",
            element.count
        );

        let names: Vec<String> = element.properties.keys().cloned().collect();
        let wanted = if name == "vertex" {
            options.indices(&names, names.len(), |index| {
                ["x", "y", "z"].contains(&names[index].as_str())
            })?
        } else {
            Vec::new()
        };

        let mut values = Vec::new();
        for start in (0..element.count).step_by(CHUNK) {
            let part = ElementDef {
                count: CHUNK.min(element.count - start),
                ..element.clone()
            };
            let rows = parser
                .read_payload_for_element(&mut reader, &part, &header)
                .map_err(|error| {
                    Error::invalid(format!("the {name} data is truncated or damaged: {error}"))
                })?;
            for (row, index) in rows
                .iter()
                .flat_map(|row| wanted.iter().map(move |&index| (row, index)))
            {
                values.push(row.get(&names[index]).and_then(scalar).ok_or_else(|| {
                    Error::invalid(format!("the property {:?} is not one number", names[index]))
                })?);
            }
        }

        if name == "vertex" {
            return Points::new(wanted.len(), values);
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
    use crate::formats::Column;

    #[test]
    fn binary_round_trips_and_every_truncation_is_refused() {
        let points = Points::new(3, vec![0.1, 0.2, 0.3, 1.0, 0.0, 0.5]).unwrap();
        let mut bytes = Vec::new();
        write(
            &mut bytes,
            2,
            3,
            Some(ColourSpace::Srgb),
            [points.clone()].into_iter(),
        )
        .unwrap();
        assert_eq!(parse(&bytes, &TableOptions::default()).unwrap(), points);
        assert!(
            (0..bytes.len())
                .all(|length| parse(&bytes[..length], &TableOptions::default()).is_err())
        );
    }

    #[test]
    fn ascii_meshes_give_their_vertices_and_weights() {
        let text = "ply\r\nformat ascii 1.0\r\ncomment scan\r\nelement vertex 2\r\nproperty float x\r\nproperty uchar w\r\nproperty float y\r\nelement face 1\r\nproperty list uchar int vertex_indices\r\nend_header\r\n1 7 2\r\n3 9 4.5\r\n2 0 1\r\n";
        let options = TableOptions {
            weight_column: Some(Column::Name("w".into())),
            ..TableOptions::default()
        };

        assert_eq!(
            parse(text.as_bytes(), &options).unwrap().values(),
            [1.0, 2.0, 7.0, 3.0, 4.5, 9.0]
        );
    }
}
