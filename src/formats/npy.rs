//! NumPy `.npy` arrays of any real type, order and byte order.

use frbary_core::{Error, Result, ensure};
use npyz::{DType, NpyFile, Order, TypeChar, WriterBuilder};
use std::io::{self, Read, Write};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// An array in C order.
pub(super) struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
}

pub(super) type Values<'a> = Box<dyn Iterator<Item = Result<f64>> + 'a>;

/// An array of which only the heading has been read.
pub(super) struct Opened<'a> {
    pub shape: Vec<usize>,
    /// Whether it is in Fortran's order.
    pub is_by_column: bool,
    pub values: Values<'a>,
    bytes_each: usize,
}

fn damaged(error: io::Error) -> Error {
    Error::invalid(format!("this is not a readable .npy array: {error}"))
}

/// An empty vector that will hold `count` numbers, if there is memory for them.
pub(super) fn room_for(count: usize) -> Result<Vec<f64>> {
    let mut values = Vec::new();
    ensure!(
        values.try_reserve_exact(count).is_ok(),
        "there is not enough memory for its {count} numbers"
    );
    Ok(values)
}

pub(super) fn open<'a>(reader: impl Read + 'a) -> Result<Opened<'a>> {
    let file = NpyFile::new(reader).map_err(damaged)?;
    let DType::Plain(kind) = file.dtype() else {
        return Err(Error::invalid(
            "the array has named fields; save a plain array of numbers",
        ));
    };

    let shape = file.shape().iter().map(|&side| side as usize).collect();
    let is_by_column = file.order() == Order::Fortran;
    macro_rules! read {
        ($type:ty, $widen:expr) => {{
            let stored = file
                .data::<$type>()
                .map_err(|error| damaged(io::Error::other(error)))?;
            Box::new(stored.map(|value| value.map($widen).map_err(damaged)))
        }};
    }

    let values: Values = match (kind.type_char(), kind.size_field()) {
        (TypeChar::Float, 8) => read!(f64, f64::from),
        (TypeChar::Float, 4) => read!(f32, f64::from),
        (TypeChar::Float, 2) => read!(npyz::half::f16, f64::from),
        (TypeChar::Int, 8) => read!(i64, |x| x as f64),
        (TypeChar::Int, 4) => read!(i32, f64::from),
        (TypeChar::Int, 2) => read!(i16, f64::from),
        (TypeChar::Int, 1) => read!(i8, f64::from),
        (TypeChar::Uint, 8) => read!(u64, |x| x as f64),
        (TypeChar::Uint, 4) => read!(u32, f64::from),
        (TypeChar::Uint, 2) => read!(u16, f64::from),
        (TypeChar::Uint, 1) => read!(u8, f64::from),
        (TypeChar::Bool, 1) => read!(bool, f64::from),
        _ => {
            return Err(Error::invalid(format!(
                "the array's type is {kind}; save it as real numbers, with .astype(float)"
            )));
        }
    };

    Ok(Opened {
        shape,
        is_by_column,
        values,
        bytes_each: kind.size_field() as usize,
    })
}

impl Opened<'_> {
    pub fn count(&self) -> usize {
        self.shape
            .iter()
            .fold(1, |count, &side| count.saturating_mul(side))
    }

    /// Refuses an array that a file of `size` bytes cannot hold.
    pub fn check_size(&self, size: u64) -> Result<()> {
        let needed = self.count().saturating_mul(self.bytes_each);
        ensure!(
            (needed as u64) < size,
            "the file is truncated: an array of {:?} needs {needed} bytes",
            self.shape
        );
        Ok(())
    }

    pub fn read(self) -> Result<Array> {
        let mut values = room_for(self.count())?;
        for value in self.values {
            values.push(value?);
        }
        if self.is_by_column {
            let place = |mut index: usize| {
                let mut place = 0;
                for side in self.shape.iter().rev() {
                    place = place * side + index % side;
                    index /= side;
                }
                place
            };
            values = (0..values.len())
                .map(|index| values[place(index)])
                .collect();
        }
        Ok(Array {
            shape: self.shape,
            values,
        })
    }
}

/// Streams `values` as a C-order array of doubles.
pub(super) fn write(
    out: impl Write,
    shape: &[usize],
    values: impl IntoIterator<Item = f64>,
) -> io::Result<()> {
    let shape: Vec<u64> = shape.iter().map(|&side| side as u64).collect();
    let mut writer = npyz::WriteOptions::<f64>::new()
        .default_dtype()
        .shape(&shape)
        .writer(out)
        .begin_nd()?;
    writer.extend(values)?;
    writer.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(bytes: &[u8]) -> Result<Array> {
        let array = open(bytes)?;
        array.check_size(bytes.len() as u64)?;
        array.read()
    }

    fn file(kind: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let header =
            format!("{{'descr': '{kind}', 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
        [
            MAGIC,
            &[1, 0],
            &(header.len() as u16).to_le_bytes(),
            header.as_bytes(),
            data,
        ]
        .concat()
    }

    #[test]
    fn types_orders_and_byte_orders_give_the_same_array() {
        let by_row = [1u8, 2, 3, 4, 5, 6];
        let by_column = [1u8, 4, 2, 5, 3, 6];
        for bytes in [
            file("|u1", "False", "(2, 3)", &by_row),
            file(
                ">i2",
                "True",
                "(2, 3)",
                by_column.map(|x| i16::from(x).to_be_bytes()).as_flattened(),
            ),
            file(
                "<u8",
                "False",
                "(2, 3)",
                by_row.map(|x| u64::from(x).to_le_bytes()).as_flattened(),
            ),
            file(
                ">f4",
                "False",
                "(2, 3)",
                by_row.map(|x| f32::from(x).to_be_bytes()).as_flattened(),
            ),
            file(
                "<f2",
                "True",
                "(2, 3)",
                by_column
                    .map(|x| npyz::half::f16::from(x).to_le_bytes())
                    .as_flattened(),
            ),
        ] {
            let array = parse(&bytes).unwrap();
            assert_eq!(
                (array.shape, array.values),
                (vec![2, 3], by_row.map(f64::from).to_vec())
            );
        }

        assert_eq!(
            parse(&file("|u1", "True", "(2, 2, 2)", &[0, 4, 2, 6, 1, 5, 3, 7]))
                .unwrap()
                .values,
            [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]
        );
    }

    #[test]
    fn short_huge_and_complex_arrays_are_refused() {
        let whole = file("<f8", "False", "(3,)", &[0; 24]);
        assert!((0..whole.len()).all(|length| parse(&whole[..length]).is_err()));
        assert!(parse(&file("<f8", "False", "(99999999999, 3)", &[0; 8])).is_err());
        assert!(
            parse(&file("<c8", "False", "(1,)", &[0; 8]))
                .is_err_and(|error| error.to_string().contains("astype"))
        );
    }
}
