//! A TIFF page's strips or tiles, decompressed and put together as interleaved samples.

use crate::formats::photo::directory::{Directory, Structure};
use crate::formats::photo::jpeg;
use crate::formats::photo::raster::damaged;
use crate::formats::photo::tag::{self, colour_model, compression, planes, predictor};
use frbary_core::{Error, Result, ensure};
use rayon::prelude::*;
use std::io::Read;

/// How a page's samples are stored.
pub(super) struct Storage<'a> {
    structure: Structure<'a>,
    page: &'a Directory,
    pub width: usize,
    pub height: usize,
    pub bands: usize,
    pub bits: usize,
    compression: usize,
    predictor: usize,
    /// A chunk's width and height, and its samples for each pixel: all bands, or one.
    chunk: [usize; 3],
    /// The pixels across and down that share their chroma.
    subsampling: [usize; 2],
}

fn unpack_bits(mut packed: &[u8], length: usize) -> Vec<u8> {
    let mut out = Vec::new();
    while out.len() < length
        && let Some(&count) = packed.split_off_first()
    {
        match count {
            0..=127 => out.extend(
                packed
                    .split_off(..usize::from(count) + 1)
                    .unwrap_or_default(),
            ),
            128 => {}
            _ => out.extend(
                packed
                    .split_off_first()
                    .into_iter()
                    .flat_map(|&byte| vec![byte; 257 - usize::from(count)]),
            ),
        }
    }
    out
}

fn lzw(packed: &[u8], length: usize) -> Result<Vec<u8>> {
    // Before 1992 the codes were packed from the other end, which the first one gives away.
    let mut decoder = match packed {
        [0, second, ..] if second & 1 == 1 => weezl::decode::Decoder::new(weezl::BitOrder::Lsb, 8),
        _ => weezl::decode::Decoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8),
    };
    let mut out = vec![0; length];
    let mut read = 0;
    let mut written = 0;
    while written < length {
        let result = decoder.decode_bytes(&packed[read..], &mut out[written..]);
        read += result.consumed_in;
        written += result.consumed_out;
        if written < length && !matches!(result.status.map_err(damaged)?, weezl::LzwStatus::Ok) {
            break;
        }
    }
    out.truncate(written);
    Ok(out)
}

fn group_4(packed: &[u8], width: usize, rows: usize) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    let [across, down] = [width, rows].map(|side| side.try_into().map_err(damaged));
    let across = across?;
    let line = |changes: &[_]| {
        let mut row = vec![0u8; width.div_ceil(8)];
        for (x, colour) in fax::decoder::pels(changes, across).enumerate() {
            row[x / 8] |= u8::from(colour == fax::Color::Black) << (7 - x % 8);
        }
        out.extend(row);
    };
    fax::decoder::decode_g4(packed.iter().copied(), across, Some(down?), line)
        .ok_or_else(|| damaged("its fax data cannot be read"))?;
    Ok(out)
}

fn take(reader: impl Read, length: usize) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    reader
        .take(length as u64)
        .read_to_end(&mut out)
        .map_err(damaged)?;
    Ok(out)
}

impl<'a> Storage<'a> {
    pub fn new(structure: Structure<'a>, page: &'a Directory) -> Result<Self> {
        let [width, height] =
            [tag::WIDTH, tag::HEIGHT].map(|number| page.word(number).unwrap_or(0));
        crate::photo::check_size(width, height)?;
        let bands = page.word(tag::SAMPLES_PER_PIXEL).unwrap_or(1);
        let bits = page.word(tag::BITS_PER_SAMPLE).unwrap_or(1);
        ensure!(
            (1..=64).contains(&bands) && (1..=64).contains(&bits),
            "TIFF of {bands} bands of {bits} bits is not read"
        );

        ensure!(
            page.words(tag::BITS_PER_SAMPLE)
                .iter()
                .all(|&own| own == bits),
            "TIFF whose bands differ in depth is not read"
        );

        let samples = if page.word(tag::PLANAR_CONFIGURATION) == Some(planes::SEPARATE) {
            1
        } else {
            bands
        };
        let chunk = match (page.word(tag::TILE_WIDTH), page.word(tag::TILE_HEIGHT)) {
            (Some(across), Some(down)) => [across, down, samples],
            _ => [
                width,
                page.word(tag::ROWS_PER_STRIP)
                    .filter(|&rows| rows > 0)
                    .unwrap_or(height)
                    .min(height),
                samples,
            ],
        };

        let is_sane = chunk[0].min(chunk[1]) > 0
            && chunk[0].saturating_mul(chunk[1]) <= 4 * width * height + (1 << 24);
        ensure!(
            is_sane,
            "the image is damaged: its tiles are {} by {}",
            chunk[0],
            chunk[1]
        );

        let compression = page.word(tag::COMPRESSION).unwrap_or(compression::NONE);
        let is_ycbcr = page.word(tag::COLOUR_MODEL) == Some(colour_model::YCBCR);
        let subsampling = match page.words(tag::YCBCR_SUBSAMPLING)[..] {
            _ if !is_ycbcr || (compression == compression::JPEG && samples > 1) => [1, 1],
            [across, down] => [across, down],
            _ => [2, 2],
        };

        // The predictor belongs to these codecs, and libtiff ignores it with any other.
        let predictor = page
            .word(tag::PREDICTOR)
            .filter(|_| {
                matches!(
                    compression,
                    compression::LZW
                        | compression::DEFLATE
                        | compression::OLD_DEFLATE
                        | compression::ZSTD
                )
            })
            .unwrap_or(predictor::NONE);
        ensure!(
            predictor == predictor::NONE
                || (predictor <= predictor::FLOATING_POINT && [8, 16, 32, 64].contains(&bits)),
            "the TIFF predictor {predictor} is not read for {bits} bits"
        );

        let is_readable = subsampling.iter().all(|side| [1, 2, 4].contains(side))
            && samples == 3
            && bits == 8
            && predictor == predictor::NONE;
        ensure!(
            subsampling == [1, 1] || is_readable,
            "this layout of subsampled YCbCr TIFF is not read; save it as RGB"
        );

        ensure!(
            compression != compression::JPEG || bits == 8,
            "JPEG of {bits} bits is not read; save the TIFF with another compression"
        );
        Ok(Self {
            structure,
            page,
            width,
            height,
            bands,
            bits,
            compression,
            predictor,
            chunk,
            subsampling,
        })
    }

    pub fn is_lossy(&self) -> bool {
        self.compression == compression::JPEG
    }

    /// Whether the codec has already turned YCbCr into RGB.
    pub fn gives_rgb(&self) -> bool {
        self.compression == compression::JPEG && self.chunk[2] > 1
    }

    /// The bytes of a sample once it is unpacked.
    fn size(&self) -> usize {
        self.bits.div_ceil(8).next_power_of_two()
    }

    fn row_bytes(&self) -> usize {
        (self.chunk[0] * self.chunk[2] * self.bits).div_ceil(8)
    }

    fn decompress(&self, packed: &[u8], rows: usize) -> Result<Vec<u8>> {
        let [across, down] = self.subsampling;
        let length = match self.subsampling {
            [1, 1] => self.row_bytes() * rows,
            _ => self.chunk[0].div_ceil(across) * rows.div_ceil(down) * (across * down + 2),
        };
        let reversed: Option<Vec<u8>> =
            (self.page.word(tag::FILL_ORDER) == Some(tag::LOWEST_BIT_FIRST) && !self.is_lossy())
                .then(|| packed.iter().map(|byte| byte.reverse_bits()).collect());
        let packed = reversed.as_deref().unwrap_or(packed);

        let mut bytes = match self.compression {
            compression::NONE => take(packed, length)?,
            compression::GROUP_4 if self.bits * self.bands == 1 => {
                group_4(packed, self.chunk[0], rows)?
            }
            compression::LZW => lzw(packed, length)?,
            compression::DEFLATE | compression::OLD_DEFLATE => {
                take(flate2::read::ZlibDecoder::new(packed), length)?
            }
            compression::PACK_BITS => unpack_bits(packed, length),
            compression::ZSTD => take(
                ruzstd::decoding::StreamingDecoder::new(packed).map_err(damaged)?,
                length,
            )?,
            compression::JPEG => {
                let tables = self
                    .page
                    .get(tag::JPEG_TABLES)
                    .map_or(&[][..], |tables| &tables.bytes);
                let (samples, width) = jpeg::decode_chunk(
                    tables,
                    packed,
                    self.chunk[2],
                    self.page.word(tag::COLOUR_MODEL) == Some(colour_model::YCBCR),
                )?;
                ensure!(
                    width == self.chunk[0],
                    "the image is damaged: its JPEG data is {width} wide, not {}",
                    self.chunk[0]
                );
                samples
            }
            other => {
                let names = [
                    (2, "CCITT RLE"),
                    (3, "CCITT Group 3"),
                    (6, "old-style JPEG"),
                    (34712, "JPEG 2000"),
                    (34887, "LERC"),
                    (34925, "LZMA"),
                    (50001, "WebP"),
                    (50002, "JPEG XL"),
                ];
                let name = names
                    .iter()
                    .find(|name| name.0 == other)
                    .map_or(format!("number {other}"), |name| name.1.into());
                return Err(Error::invalid(format!(
                    "the TIFF compression {name} is not read; save it with LZW, Deflate or none"
                )));
            }
        };

        ensure!(
            bytes.len() >= length,
            "the image is truncated: a strip or tile has {} of its {length} bytes",
            bytes.len()
        );
        bytes.truncate(length);
        Ok(bytes)
    }

    /// One stored row as little-endian samples, with its predictor undone.
    fn unpack(&self, row: &mut [u8]) -> Vec<u8> {
        let size = self.size();
        let count = self.chunk[0] * self.chunk[2];
        if self.bits != 8 * size {
            let bit = |at: usize| u64::from(row[at / 8] >> (7 - at % 8) & 1);
            let sample = |index: usize| {
                (index * self.bits..(index + 1) * self.bits)
                    .fold(0, |value, at| value << 1 | bit(at))
            };
            return (0..count)
                .flat_map(|index| sample(index).to_le_bytes().into_iter().take(size))
                .collect();
        }

        if self.predictor == predictor::FLOATING_POINT {
            // The bytes were differenced after being sorted into planes, the most significant first.
            (self.chunk[2]..row.len())
                .for_each(|at| row[at] = row[at].wrapping_add(row[at - self.chunk[2]]));
            return (0..row.len())
                .map(|at| row[(size - 1 - at % size) * count + at / size])
                .collect();
        }

        if self.structure.is_big_endian {
            row.chunks_exact_mut(size).for_each(<[u8]>::reverse);
        }
        let back = self.chunk[2] * size;
        for sample in (back..row.len())
            .step_by(size)
            .filter(|_| self.predictor == predictor::HORIZONTAL)
        {
            let mut carry = 0;
            for at in sample..sample + size {
                let sum = u16::from(row[at]) + u16::from(row[at - back]) + carry;
                row[at] = sum as u8;
                carry = sum >> 8;
            }
        }
        row.to_vec()
    }

    /// A chunk's rows of samples.
    fn samples(&self, packed: &[u8], rows: usize) -> Result<Vec<Vec<u8>>> {
        let mut bytes = self.decompress(packed, rows)?;
        let [across, down] = self.subsampling;
        if self.subsampling == [1, 1] {
            return Ok(bytes
                .chunks_exact_mut(self.row_bytes())
                .map(|row| self.unpack(row))
                .collect());
        }

        // Each block holds its lumas, then the two chromas that they share.
        let pixel = |x: usize, y: usize| {
            let block = &bytes
                [(y / down * self.chunk[0].div_ceil(across) + x / across) * (across * down + 2)..];
            [
                block[y % down * across + x % across],
                block[across * down],
                block[across * down + 1],
            ]
        };

        Ok((0..rows)
            .map(|y| (0..self.chunk[0]).flat_map(|x| pixel(x, y)).collect())
            .collect())
    }

    /// The bands of these numbers, interleaved. A chunk that a sparse file leaves out is all `fill`.
    pub fn read<T: bytemuck::Pod + Send + Sync>(&self, kept: &[usize], fill: T) -> Result<Vec<T>> {
        let [chunk_width, chunk_height, samples] = self.chunk;
        let across = self.width.div_ceil(chunk_width);
        let down = self.height.div_ceil(chunk_height);
        let [offsets, counts] = if self.page.get(tag::TILE_OFFSETS).is_some() {
            [tag::TILE_OFFSETS, tag::TILE_LENGTHS]
        } else {
            [tag::STRIP_OFFSETS, tag::STRIP_LENGTHS]
        }
        .map(|number| self.page.words(number));
        ensure!(
            offsets.len() >= across * down * self.bands / samples,
            "the image is truncated: some of its strips or tiles are missing"
        );

        let size = size_of::<T>();
        let stride = self.width * kept.len();
        let mut all = vec![fill; stride * self.height];
        let band = |(row, out): (usize, &mut [T])| {
            let rows = out.len() / stride;
            let out: &mut [u8] = bytemuck::cast_slice_mut(out);
            for (plane, column) in (0..self.bands / samples)
                .flat_map(|plane| (0..across).map(move |column| (plane, column)))
            {
                let index = (plane * down + row) * across + column;
                let rest = self
                    .structure
                    .bytes
                    .get(offsets[index]..)
                    .ok_or_else(|| damaged("a strip or tile lies past its end"))?;
                let count = counts
                    .get(index)
                    .map_or(rest.len(), |&count| count.min(rest.len()));
                // Each wanted band's place in the chunk and in the result.
                let moves: Vec<(usize, usize)> = kept
                    .iter()
                    .enumerate()
                    .filter(|band| band.1 / samples == plane)
                    .map(|(place, band)| (band % samples * size, place * size))
                    .collect();
                if moves.is_empty() || (offsets[index], count) == (0, 0) {
                    continue;
                }
                for (from, to) in self
                    .samples(&rest[..count], rows)?
                    .iter()
                    .zip(out.chunks_exact_mut(stride * size))
                {
                    let to = to[column * chunk_width * kept.len() * size..]
                        .chunks_exact_mut(kept.len() * size);
                    for (from, to) in from.chunks_exact(samples * size).zip(to) {
                        moves.iter().for_each(|&(source, place)| {
                            to[place..place + size].copy_from_slice(&from[source..source + size])
                        });
                    }
                }
            }

            if cfg!(target_endian = "big") {
                out.chunks_exact_mut(size).for_each(<[u8]>::reverse);
            }
            Ok(())
        };
        all.par_chunks_mut(stride * chunk_height)
            .enumerate()
            .try_for_each(band)?;
        Ok(all)
    }
}
