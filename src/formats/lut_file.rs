//! Lookup tables as `.cube` files and Hald images.

use super::{atomic, extension, parse_file, picture, text};
use crate::error::{Error, Result, ensure};
use crate::photo::{Colour, Photo, Sample};
use crate::recolour::Lut;
use crate::recolour::table::{SIDE, Table, lattice};
use std::io::Write;
use std::path::Path;

/// The most that a Hald image may miss the table by: two levels, less what rounding takes.
const HALD_ERROR: f32 = 1.5 / 255.0;
/// Nodes along each channel when a file's curves or domain are folded into one table.
const RESAMPLED: usize = 65;

/// The lines of a `.cube` file: curves for each channel, a table, or curves and then a table.
#[derive(Default)]
struct Cube {
    curve: usize,
    side: usize,
    /// The lowest and the highest input, if they are not 0 and 1.
    domain: [Option<Colour>; 2],
    /// The same for the table, where curves come first.
    inner: Option<[f32; 2]>,
    rows: Vec<Colour>,
}

impl Cube {
    fn read_line(&mut self, line: &str) -> Result<()> {
        let (keyword, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        let size = |most: usize| {
            let size = rest
                .trim()
                .parse()
                .ok()
                .filter(|size| (2..=most).contains(size));
            size.ok_or_else(|| Error::invalid(format!("{keyword} must be from 2 to {most}")))
        };

        match keyword {
            "" | "TITLE" => {}
            "LUT_1D_SIZE" => self.curve = size(65_536)?,
            "LUT_3D_SIZE" => self.side = size(256)?,
            "DOMAIN_MIN" => self.domain[0] = Some(numbers(rest)?),
            "DOMAIN_MAX" => self.domain[1] = Some(numbers(rest)?),
            "LUT_1D_INPUT_RANGE" => self.domain = numbers(rest)?.map(|end| Some([end; 3])),
            "LUT_3D_INPUT_RANGE" => self.inner = Some(numbers(rest)?),
            _ => self.rows.push(numbers(line)?),
        }
        Ok(())
    }

    fn parse(content: &str) -> Result<Lut> {
        let mut cube = Self::default();
        for (line, number) in content.lines().zip(1..) {
            let line = line.split('#').next().unwrap_or_default().trim();
            cube.read_line(line)
                .map_err(|error| Error::invalid(format!("line {number}: {error}")))?;
        }

        let wanted = cube.curve + cube.side.pow(3);
        ensure!(wanted > 0, "there is no LUT_3D_SIZE or LUT_1D_SIZE");
        ensure!(
            cube.rows.len() == wanted,
            "the table has {} rows, but its size needs {wanted}",
            cube.rows.len()
        );

        let low = cube.domain[0].unwrap_or([0.0; 3]);
        let high = cube.domain[1].unwrap_or([1.0; 3]);
        let [inner_low, inner_high] = cube.inner.unwrap_or([0.0, 1.0]);
        ensure!(
            inner_low < inner_high && (0..3).all(|c| low[c] < high[c]),
            "the domain must rise"
        );

        let (curve, nodes) = cube.rows.split_at(cube.curve);
        let table = (cube.side > 0).then(|| Table::new(cube.side, 1.0, nodes));
        let is_plain = curve.is_empty()
            && (low, high, inner_low, inner_high) == ([0.0; 3], [1.0; 3], 0.0, 1.0);
        let shaped = |level: f32, c: usize| {
            let mut level = ((level - low[c]) / (high[c] - low[c])).clamp(0.0, 1.0);
            if !curve.is_empty() {
                let place = level * (curve.len() - 1) as f32;
                let below = (place as usize).min(curve.len() - 2);
                level = curve[below][c]
                    + (place - below as f32) * (curve[below + 1][c] - curve[below][c]);
            }
            ((level - inner_low) / (inner_high - inner_low)).clamp(0.0, 1.0)
        };

        let inputs = || {
            lattice(RESAMPLED)
                .into_iter()
                .map(|node| std::array::from_fn(|c| shaped(node[c], c)))
                .collect()
        };
        Ok(Lut::from(match table {
            Some(table) if is_plain => table,
            Some(table) => Table::new(RESAMPLED, 1.0, &table.look_up(inputs())),
            None => Table::new(RESAMPLED, 1.0, &inputs()),
        }))
    }
}

fn numbers<const N: usize>(text: &str) -> Result<[f32; N]> {
    let number = |word: &str| word.parse().ok().filter(|value: &f32| value.abs() < 1e6);
    let values: Option<Vec<f32>> = text.split_whitespace().map(number).collect();
    values
        .and_then(|values| values.try_into().ok())
        .ok_or_else(|| Error::invalid(format!("{text:?} is not {N} numbers")))
}

impl Lut {
    /// Reads a `.cube` file, or a Hald image of any level.
    pub fn read(path: &Path) -> Result<Self> {
        if extension(path) == "cube" {
            return parse_file(path, |bytes| Cube::parse(&text::decode(&bytes).content));
        }
        Self::from_hald(&Photo::read(path)?)
            .ok_or_else(|| Error::file(path, "this is not a Hald image"))
    }

    /// The table that a Hald image holds, if `photo` is one.
    ///
    /// Its size alone does not tell it from a photo. But a table's rows repeat in runs, one for each
    /// green and blue, so a pixel is far more like the one a run away than like one half a run away.
    pub fn from_hald(photo: &Photo) -> Option<Self> {
        let (width, height) = photo.size();
        let side = (2..=16usize)
            .find(|level| level.pow(3) == width && width == height)?
            .pow(2);
        let nodes: Vec<Colour> = (0..width * height)
            .map(|index| photo.pixel(index).0)
            .collect();
        let step = |stride: usize| {
            let pairs = nodes.iter().zip(&nodes[stride..]).step_by(7);
            pairs
                .map(|(a, b)| (0..3).map(|c| f64::from((a[c] - b[c]).abs())).sum::<f64>())
                .sum::<f64>()
        };

        // Stripes can repeat along a row too, but they do not also change from run to run.
        let repeats = step(side) < (0.25 + 2.0 / side as f64) * step(side / 2);
        let is_even = step(side) > 0.1 * step(1)
            && step(side * side) < (0.25 + 2.0 / side as f64) * step(side / 2);
        (repeats && is_even).then(|| Table::new(side, 1.0, &nodes).into())
    }

    /// A Hald image's nodes. They miss this table's, and plain samples would cut its corners, so
    /// each is moved to balance the worst errors on either side of it. Also gives the worst left.
    fn hald_nodes(&self) -> (Vec<Colour>, f32) {
        let side = 64;
        let mut probes = lattice(SIDE);
        probes.extend(lattice(side));
        let wanted = self.map(probes.clone());
        let mut nodes = wanted[SIDE.pow(3)..].to_vec();
        for _ in 0..6 {
            let reached = Table::new(side, 1.0, &nodes).look_up(probes.clone());
            let mut extremes = vec![[[0.0f32; 3]; 2]; nodes.len()];
            for ((probe, wanted), reached) in probes.iter().zip(&wanted).zip(reached) {
                let place = probe.map(|c| c * (side - 1) as f32);
                let [reds, greens, blues] = place.map(|x| (x + 0.2) as usize..=(x + 0.8) as usize);
                let rows =
                    blues.flat_map(|blue| greens.clone().map(move |green| blue * side + green));
                for node in rows.flat_map(|row| reds.clone().map(move |red| row * side + red)) {
                    let [low, high] = &mut extremes[node];
                    for c in 0..3 {
                        low[c] = low[c].min(wanted[c] - reached[c]);
                        high[c] = high[c].max(wanted[c] - reached[c]);
                    }
                }
            }

            for (node, [low, high]) in nodes.iter_mut().zip(extremes) {
                (0..3).for_each(|c| node[c] = (node[c] + 0.4 * (low[c] + high[c])).clamp(0.0, 1.0));
            }
        }
        let reached = Table::new(side, 1.0, &nodes).look_up(probes);
        let errors = reached
            .as_flattened()
            .iter()
            .zip(wanted.as_flattened())
            .map(|(a, b)| (a - b).abs());
        (nodes, errors.fold(0.0, f32::max))
    }

    /// Refuses a name that [`Self::write`] would.
    pub fn check_name(path: &Path) -> Result<()> {
        if ["cube", "png"].contains(&extension(path).as_str()) {
            Ok(())
        } else {
            Err(Error::file(
                path,
                "a lookup table's name must end in .cube, or .png for a Hald image",
            ))
        }
    }

    /// Writes a `.cube` file, or a 16-bit Hald image if the name ends in `.png`: of level 8, or 15
    /// for a table too sharp for that.
    pub fn write(&self, path: &Path) -> Result<()> {
        Self::check_name(path)?;
        if extension(path) == "png" {
            let mut level = 8;
            let (mut colours, error) = self.hald_nodes();
            if error > HALD_ERROR {
                // Its 224 steps divide the table's 32, so no corner is cut.
                level = 15;
                colours = self.map(lattice(225));
            }

            let side = level * level * level;
            let hald = image::ImageBuffer::from_fn(side, side, |x, y| {
                image::Rgb(colours[(y * side + x) as usize].map(u16::nearest))
            });
            return atomic::write(path, |out| {
                picture::write_png(out, &image::DynamicImage::ImageRgb16(hald))
            });
        }
        atomic::write(path, |out| {
            writeln!(
                out,
                "# Made by frbary-nn for {}\nLUT_3D_SIZE {SIDE}",
                if self.storage.profile.is_srgb() {
                    "sRGB"
                } else {
                    "the source photo's own colour profile"
                }
            )?;

            self.map(lattice(SIDE))
                .into_iter()
                .try_for_each(|[red, green, blue]| writeln!(out, "{red:.6} {green:.6} {blue:.6}"))
        })
    }
}
