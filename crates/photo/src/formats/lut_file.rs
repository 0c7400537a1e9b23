//! Lookup tables as `.cube` files, Hald images and Lightroom profiles.

use super::{LutOptions, LutSpace, lightroom, text};
use crate::photo::{Photo, Sample};
use crate::recolour::Lut;
use crate::recolour::shaper::Shaper;
use crate::recolour::table::{SIDE, Table, lattice};
use frbary_core::colour::Colour;
use frbary_core::formats::{atomic, extension, parse_file};
use frbary_core::{Error, Result, ensure};
use std::io::Write;
use std::path::Path;

/// The most that a Hald image may miss the table by: two levels, less what rounding takes.
const HALD_ERROR: f32 = 1.5 / 255.0;
/// Black and white in video's range.
const VIDEO: [f32; 2] = [64.0 / 1023.0, 940.0 / 1023.0];
/// The comment by which a table of ours says that it is for sRGB values.
const FOR_SRGB: &str = "Made by frbary-nn for sRGB";

/// The lines of a `.cube` file: curves for each channel, a table, or curves and then a table.
#[derive(Default)]
struct Cube {
    curve: usize,
    side: usize,
    /// The lowest and the highest input, if they are not 0 and 1.
    domain: [Option<Colour>; 2],
    /// The same for the table, where curves come first.
    inner: Option<[f32; 2]>,
    /// Whether it was made for inputs, and for outputs, in video's range.
    takes_video: bool,
    gives_video: bool,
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
            "LUT_IN_VIDEO_RANGE" => self.takes_video = true,
            "LUT_OUT_VIDEO_RANGE" => self.gives_video = true,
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

        Ok(Lut {
            is_in_srgb: content
                .lines()
                .next()
                .is_some_and(|first| first.trim_end().ends_with(FOR_SRGB)),
            ..cube.table()?.into()
        })
    }

    fn table(mut self) -> Result<Table> {
        let within = |[low, high]: [f32; 2]| {
            move |colour: Colour| colour.map(|level| (level - low) / (high - low))
        };
        let mut low = self.domain[0].unwrap_or([0.0; 3]);
        let mut high = self.domain[1].unwrap_or([1.0; 3]);
        let inner = self.inner.unwrap_or([0.0, 1.0]);
        ensure!(
            inner[0] < inner[1] && (0..3).all(|c| low[c] < high[c]),
            "the domain must rise"
        );
        if self.takes_video {
            [low, high] = [low, high].map(within(VIDEO));
        }

        let mut nodes = self.rows.split_off(self.curve);
        let mut levels = self.rows;
        if nodes.is_empty() {
            nodes = lattice(2);
        }
        if self.gives_video {
            nodes = nodes.into_iter().map(within(VIDEO)).collect();
        }
        let table = Table::new(self.side.max(2), 1.0, &nodes);
        if levels.is_empty() {
            if (low, high, inner) == ([0.0; 3], [1.0; 3], [0.0, 1.0]) {
                return Ok(table);
            }
            // With no curve the two ranges are both the table's, and its edges do the clipping.
            let at = |share: f32| std::array::from_fn(|c| low[c] + share * (high[c] - low[c]));
            return Ok(table.behind(Shaper {
                low: at(inner[0]),
                high: at(inner[1]),
                levels: vec![[0.0; 3], [1.0; 3]],
            }));
        }
        levels = levels.into_iter().map(within(inner)).collect();
        Ok(table.behind(Shaper { low, high, levels }))
    }
}

fn numbers<const N: usize>(text: &str) -> Result<[f32; N]> {
    let number = |word: &str| word.parse().ok().filter(|value: &f32| value.abs() < 1e6);
    let values: Option<Vec<f32>> = text.split_whitespace().map(number).collect();
    values
        .and_then(|values| values.try_into().ok())
        .ok_or_else(|| Error::invalid(format!("{text:?} is not {N} numbers")))
}

/// The nodes along each channel and all the nodes, if the photo has a Hald image's size.
fn hald_nodes_of(photo: &Photo) -> Option<(usize, Vec<Colour>)> {
    let (width, height) = photo.size();
    let level = (2..=16usize).find(|level| level.pow(3) == width && width == height)?;
    Some((
        level * level,
        (0..width * height)
            .map(|index| photo.pixel(index).0)
            .collect(),
    ))
}

/// Whether pixels are smooth as a cube of nodes, in a way that no picture is.
///
/// A run of red, or of green, is a short stretch of a picture, and a step of blue leads some rows
/// down. So in a gradient, the only picture that is smooth enough, neither run changes by much more
/// than a step of blue does. In a table they change by far more, or in rare cases not at all.
fn is_table(side: usize, nodes: &[Colour]) -> bool {
    // The root mean square of a sum of nodes, each so many steps along an axis.
    let size = |axis: u32, terms: &[(usize, f32)]| {
        let stride = side.pow(axis);
        let reach = terms.iter().map(|term| term.0).max().unwrap_or(0);
        let mut squares = 0.0;
        let mut count = 0.0;
        for node in (0..nodes.len()).filter(|node| node / stride % side + reach < side) {
            let channel = |c: usize| {
                terms
                    .iter()
                    .map(|&(steps, factor)| factor * nodes[node + steps * stride][c])
                    .sum::<f32>()
            };
            squares += (0..3).map(|c| f64::from(channel(c).powi(2))).sum::<f64>();
            count += 1.0;
        }
        f64::sqrt(squares / count)
    };
    let [red, green, blue] = [0, 1, 2].map(|axis| size(axis, &[(0, -1.0), (side - 1, 1.0)]));
    let [red_bend, green_bend, blue_bend] =
        [0, 1, 2].map(|axis| size(axis, &[(0, 1.0), (1, -2.0), (2, 1.0)]));
    let blue_step = blue / (side - 1) as f64;

    let runs = red.max(green);
    let allowed = 0.12 + 1.0 / side as f64;
    let follows_runs = runs > 2.0 * blue_step
        && red_bend.max(green_bend) < allowed * runs
        && blue_bend < allowed * runs.max(blue);
    let follows_blue_alone =
        runs.max(red_bend).max(green_bend) < 0.1 * blue_step && blue_bend < allowed * blue;
    follows_runs || follows_blue_alone
}

impl Lut {
    /// Reads a `.cube` file, the table of a Lightroom profile in `.xmp`, or a Hald image of any level.
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_with_warning(path).map(|found| found.0)
    }

    /// The same, with a warning if a profile does more than its table.
    #[doc(hidden)]
    pub fn read_with_warning(path: &Path) -> Result<(Self, Option<String>)> {
        let lut = match extension(path).as_str() {
            "xmp" => {
                return parse_file(path, |bytes| {
                    lightroom::parse(&text::decode(&bytes).content)
                });
            }
            "cube" => parse_file(path, |bytes| Cube::parse(&text::decode(&bytes).content))?,
            _ => Self::from_hald(&Photo::read(path)?)
                .ok_or_else(|| Error::file(path, "this is not a Hald image"))?,
        };
        Ok((lut, None))
    }

    /// The table that a Hald image holds, if `photo` looks like one.
    pub fn from_hald(photo: &Photo) -> Option<Self> {
        let (side, nodes) = hald_nodes_of(photo)?;
        is_table(side, &nodes).then(|| Self::of_hald(photo, side, &nodes))
    }

    /// The table that `photo` holds if it is a Hald image, whatever it looks like.
    pub fn as_hald(photo: &Photo) -> Result<Self> {
        let (width, height) = photo.size();
        let (side, nodes) = hald_nodes_of(photo).ok_or_else(|| {
            Error::invalid(format!("a Hald image is square, with a side such as 512 or 1728 that is a cube, and not {width} by {height} pixels"))
        })?;
        Ok(Self::of_hald(photo, side, &nodes))
    }

    fn of_hald(photo: &Photo, side: usize, nodes: &[Colour]) -> Self {
        let mut texts = photo.metadata.texts.iter();
        Self {
            is_in_srgb: texts.any(|(_, text)| text.ends_with(FOR_SRGB.as_bytes())),
            ..Table::new(side, 1.0, nodes).into()
        }
    }

    /// What a file of this table says of itself, if it was made for this `space`.
    fn comment(&self, space: Option<LutSpace>) -> String {
        if self.is_in_srgb && self.storage.profile.is_srgb() {
            return FOR_SRGB.into();
        }
        format!(
            "Made by frbary-nn for {}",
            space.map_or("the source photo's own colour profile", LutSpace::name)
        )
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
        LutOptions::default().check(path)
    }

    /// Writes a `.cube` file, a Lightroom profile if the name ends in `.xmp`, or a 16-bit Hald image
    /// if it ends in `.png`: of level 8, or 15 for a table too sharp for that.
    pub fn write(&self, path: &Path) -> Result<()> {
        self.write_with(path, LutOptions::default())
    }

    /// The same, with another size or colour space.
    pub fn write_with(&self, path: &Path, options: LutOptions) -> Result<()> {
        options.check(path)?;
        let LutOptions { size, space } = options;
        if extension(path) == "xmp" {
            let name = path.file_stem().unwrap_or_default().to_string_lossy();
            let text = lightroom::text(
                self,
                &name,
                size.unwrap_or(lightroom::MOST_NODES),
                space.unwrap_or(LutSpace::Srgb),
            );
            return atomic::write(path, |out| out.write_all(text.as_bytes()));
        }
        let converted = space.map(|space| self.in_space(space));
        let lut = converted.as_ref().unwrap_or(self);
        if extension(path) == "png" {
            return lut.write_hald(path, size, lut.comment(space));
        }
        let side = size.unwrap_or(SIDE);
        atomic::write(path, |out| {
            writeln!(out, "# {}\nLUT_3D_SIZE {side}", lut.comment(space))?;
            for [red, green, blue] in lut.map(lattice(side)) {
                writeln!(out, "{red:.6} {green:.6} {blue:.6}")?;
            }
            Ok(())
        })
    }

    fn write_hald(&self, path: &Path, side: Option<usize>, comment: String) -> Result<()> {
        let usual = side.is_none().then(|| self.hald_nodes());
        let (level, colours) = match usual {
            Some((colours, error)) if error <= HALD_ERROR => (8, colours),
            _ => {
                // Its 224 steps divide the table's 32, so no corner is cut.
                let side = side.unwrap_or(225);
                (side.isqrt() as u32, self.map(lattice(side)))
            }
        };
        let samples = colours.as_flattened().iter();
        let samples = Vec::from_iter(samples.flat_map(|&level| u16::nearest(level).to_be_bytes()));
        atomic::write(path, |out| {
            let mut encoder = png::Encoder::new(out, level.pow(3), level.pow(3));
            encoder.set_color(png::ColorType::Rgb);
            encoder.set_depth(png::BitDepth::Sixteen);
            encoder.set_compression(png::Compression::Fast);
            encoder.add_text_chunk("Comment".into(), comment)?;
            let mut writer = encoder.write_header()?;
            writer.write_image_data(&samples)?;
            Ok(writer.finish()?)
        })
    }
}
