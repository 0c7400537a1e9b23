//! The TOML description of a training job.

use super::Listener;
use super::weights::finder_for;
use crate::formats::{Column, Decimal, Header, PointFormat, Separator};
use frbary_core::formats::parse_file;
use frbary_core::{ColourSpace, Engine, Error, Method, Preset, Problem, Result, Settings, ensure};
use frbary_photo::formats::text;
use frbary_photo::{LookOptions, Matcher, Mode, PhotoFormat};
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

/// A training job. `docs/config.md` describes each key.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(from = "ConfigFile")]
#[non_exhaustive]
pub struct Config {
    /// The seed of all randomness.
    pub seed: u64,
    /// The kind of model.
    pub method: Method,
    /// The settings that `solver` amends.
    pub preset: Preset,
    /// Where palettes are averaged.
    pub space: ColourSpace,
    /// Divides each column by the inputs' mean deviation in it. Results keep the original units.
    pub standardise: bool,
    /// What multiplies each table's or group's own weight.
    pub weights: Weighing,
    /// Fits the inputs' maps, and no density.
    pub maps_only: bool,
    /// Aligns like with like, and lets each table or group keep its own share of each cluster.
    pub keep_shares: bool,
    /// The inputs.
    pub inputs: Vec<InputConfig>,
    /// Fields of [`Settings`] that differ from the preset.
    pub solver: toml::Table,
    /// How photos are recoloured.
    pub recolour: LookOptions,
    /// `recolour.natural`: grades the photos alike, in place of moving each to the whole palette.
    pub natural: bool,
    /// `recolour.by_subject`: finds the photos' subjects, and gives each a barycenter of its own.
    pub by_subject: bool,
    /// `recolour.subject_weights`: the weights of the network that finds them. By default they are fetched.
    pub subject_weights: Option<PathBuf>,
    /// `recolour.include_borders`: treats bars, plain borders and blank frames as picture.
    pub include_borders: bool,
    /// What is written.
    pub output: OutputConfig,
}

/// A [`Config`] as it is written.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct ConfigFile {
    seed: u64,
    method: Method,
    preset: Preset,
    space: ColourSpace,
    standardise: bool,
    weights: Weighing,
    maps_only: bool,
    keep_shares: bool,
    input: Vec<InputConfig>,
    solver: toml::Table,
    recolour: RecolourTable,
    output: OutputConfig,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct RecolourTable {
    strength: Option<f32>,
    smoothness: Option<f32>,
    keep_luminance: bool,
    filter: Option<bool>,
    natural: bool,
    by_subject: bool,
    subject_weights: Option<PathBuf>,
    include_borders: bool,
}

impl From<ConfigFile> for Config {
    fn from(file: ConfigFile) -> Self {
        let usual = LookOptions::default();
        Self {
            seed: file.seed,
            method: file.method,
            preset: file.preset,
            space: file.space,
            standardise: file.standardise,
            weights: file.weights,
            maps_only: file.maps_only,
            keep_shares: file.keep_shares,
            inputs: file.input,
            solver: file.solver,
            recolour: LookOptions {
                strength: file.recolour.strength.unwrap_or(usual.strength),
                smoothness: file.recolour.smoothness.unwrap_or(usual.smoothness),
                keep_luminance: file.recolour.keep_luminance,
                filter: file.recolour.filter.unwrap_or(usual.filter),
            },
            natural: file.recolour.natural,
            by_subject: file.recolour.by_subject,
            subject_weights: file.recolour.subject_weights,
            include_borders: file.recolour.include_borders,
            output: file.output,
        }
    }
}

/// How tables, and the groups of one, are weighed against each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Weighing {
    /// Alike, however many rows they have.
    #[default]
    Equal,
    /// By their rows, or by the sum of their rows' weights.
    Size,
}

/// How an input is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A photo's colours.
    Palette,
    /// The rows of a table, array or PLY file.
    Points,
    /// An image or array read as mass.
    Density,
    /// A mean and covariance given in the config.
    Gaussian,
}

/// One `[[input]]`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct InputConfig {
    /// The file.
    pub path: Option<PathBuf>,
    /// 1 unless given.
    pub weight: Option<f64>,
    /// By default from the extension, or from having a `mean`.
    pub kind: Option<Kind>,
    /// Palette: which pixels count.
    pub mask: Option<PathBuf>,
    /// Palette: which pixels change.
    pub change_mask: Option<PathBuf>,
    /// Palette: the folder within the output's that its result goes to. A config cannot set it.
    #[serde(skip)]
    pub subfolder: PathBuf,
    /// Points: the coordinates.
    pub columns: Vec<Column>,
    /// Points: their weights.
    pub weight_column: Option<Column>,
    /// Points: the decimal mark.
    pub decimal: Option<Decimal>,
    /// Points: a column that splits the file into one input for each group.
    pub by: Option<Column>,
    /// Points: a column of labels, each of which gets a barycenter of its own.
    pub within: Option<Column>,
    /// Points: which line holds the headings, where the guess is wrong.
    pub header: Option<Header>,
    /// Points: what parts the cells, where the guess is wrong.
    pub separator: Option<Separator>,
    /// Points: each group's weight, in order of first appearance. They are equal unless given.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub group_weights: Vec<f64>,
    /// Points: passes over rows that lack a value.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub skip_missing: bool,
    /// Density: a `[low, high]` for each axis.
    pub extent: Option<Vec<[f64; 2]>>,
    /// Density: dark is mass.
    pub dark_on_light: bool,
    /// Density: the array holds an image's rows.
    pub as_image: bool,
    /// Gaussian: the mean.
    pub mean: Option<Vec<f64>>,
    /// Gaussian: the covariance, as rows.
    pub covariance: Option<Vec<Vec<f64>>>,
}

/// The `[output]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct OutputConfig {
    /// The folder for all results.
    pub dir: PathBuf,
    /// The format of recoloured photos; by default each one's own.
    pub format: Option<PhotoFormat>,
    /// JPEG and WebP quality, from 1 to 100.
    pub quality: u8,
    /// Makes WebP lossy even at the usual quality. A config that states a quality sets it.
    #[serde(skip)]
    pub lossy: bool,
    /// Whether input photos are recoloured.
    pub photos: bool,
    /// Whether each photo's colour map is written as `<stem>.cube`.
    pub luts: bool,
    /// Whether it is written as a Lightroom profile, `<stem>.xmp`.
    pub lightroom: bool,
    /// The nodes along each channel of those.
    pub lut_size: Option<usize>,
    /// Their colour space.
    pub lut_space: Option<frbary_photo::LutSpace>,
    /// Whether each point file is mapped to the barycenter and written as `<stem>.mapped.npy`.
    pub mapped_points: bool,
    /// The least time between checkpoints.
    pub checkpoint_seconds: f64,
}

impl Default for OutputConfig {
    fn default() -> Self {
        Self {
            dir: "out".into(),
            format: None,
            quality: 95,
            lossy: false,
            photos: true,
            luts: false,
            lightroom: false,
            lut_size: None,
            lut_space: None,
            mapped_points: false,
            checkpoint_seconds: 2.0,
        }
    }
}

/// The `[solver]` table, typed so that its faults get a line number, and the keys of `[output]`.
#[derive(Deserialize)]
struct Stated {
    #[serde(default)]
    output: toml::Table,
    #[serde(default, rename = "solver")]
    _solver: Settings,
}

impl InputConfig {
    /// A file, with every other key at its default.
    pub fn file(path: PathBuf) -> Self {
        Self {
            path: Some(path),
            ..Self::default()
        }
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind.unwrap_or(match &self.path {
            None if self.mean.is_some() || self.covariance.is_some() => Kind::Gaussian,
            Some(path) if PointFormat::is_input(path) => Kind::Points,
            _ => Kind::Palette,
        })
    }

    /// The file and its masks.
    pub(super) fn files(&self) -> impl Iterator<Item = &Path> {
        [&self.path, &self.mask, &self.change_mask]
            .into_iter()
            .flatten()
            .map(PathBuf::as_path)
    }

    fn check(&self) -> Result<()> {
        let kind = self.kind();
        let weight = self.weight.unwrap_or(1.0);
        ensure!(
            weight >= 0.0 && weight.is_finite(),
            "weight is {weight}, but must be finite and not negative"
        );

        ensure!(
            self.path.is_some() != (kind == Kind::Gaussian),
            "give either a path, or a mean and a covariance"
        );
        ensure!(
            !self
                .files()
                .any(|path| path.to_string_lossy().contains(char::is_control)),
            "a path holds a control character; {BACKSLASHES}"
        );

        ensure!(
            self.group_weights.is_empty() || self.by.is_some(),
            "group_weights needs a column to group by"
        );
        let keys = [
            ("mask", self.mask.is_some(), Kind::Palette),
            ("change_mask", self.change_mask.is_some(), Kind::Palette),
            ("columns", !self.columns.is_empty(), Kind::Points),
            ("weight_column", self.weight_column.is_some(), Kind::Points),
            ("decimal", self.decimal.is_some(), Kind::Points),
            ("by", self.by.is_some(), Kind::Points),
            ("within", self.within.is_some(), Kind::Points),
            ("header", self.header.is_some(), Kind::Points),
            ("separator", self.separator.is_some(), Kind::Points),
            ("skip_missing", self.skip_missing, Kind::Points),
            ("extent", self.extent.is_some(), Kind::Density),
            ("dark_on_light", self.dark_on_light, Kind::Density),
            ("as_image", self.as_image, Kind::Density),
            ("mean", self.mean.is_some(), Kind::Gaussian),
            ("covariance", self.covariance.is_some(), Kind::Gaussian),
        ];

        for (key, given, owner) in keys {
            ensure!(
                !given || owner == kind,
                "{key} applies only to kind = {:?}",
                format!("{owner:?}").to_lowercase()
            );
        }
        Ok(())
    }
}

const BACKSLASHES: &str = "write Windows paths in single quotes, as in 'photos\\new.jpg'";

impl Config {
    /// Reads and checks a config. Its paths are taken from the file's folder.
    pub fn load(path: &Path) -> Result<Self> {
        parse_file(path, |bytes| {
            Self::parse(&bytes, path.parent().unwrap_or(Path::new("")))
        })
    }

    fn parse(bytes: &[u8], folder: &Path) -> Result<Self> {
        let text = text::decode(bytes);
        let explain = |error: toml::de::Error| {
            let line = error
                .span()
                .and_then(|span| text.content.get(..span.start))
                .map_or(0, |before| before.matches('\n').count());
            let hint = text
                .content
                .lines()
                .nth(line)
                .filter(|line| line.contains('\\') && line.contains('"'))
                .map_or(String::new(), |_| format!("\n{BACKSLASHES}"));
            Error::invalid(format!("{}{hint}", error.to_string().trim_end()))
        };

        let mut config: Self = toml::from_str(&text.content).map_err(explain)?;
        let stated: Stated = toml::from_str(&text.content).map_err(explain)?;
        config.output.lossy = stated.output.contains_key("quality");
        config.check()?;
        let inputs = config
            .inputs
            .iter_mut()
            .flat_map(|input| [&mut input.path, &mut input.mask, &mut input.change_mask])
            .flatten();
        for path in inputs
            .chain(&mut config.subject_weights)
            .chain([&mut config.output.dir])
        {
            let written = path.to_string_lossy().into_owned();
            if let Some(line) = text.guessed_at {
                ensure!(
                    written.is_ascii() || folder.join(&written).exists(),
                    "line {line} is not UTF-8, so the path {written:?} may be misread; save the config as UTF-8"
                );
            }

            let literal = folder.join(&written);
            *path = if literal.exists() {
                literal
            } else {
                folder.join(written.replace('\\', "/"))
            };
        }
        Ok(config)
    }

    /// Refuses whatever can be seen to be wrong without opening an input.
    pub fn check(&self) -> Result<()> {
        ensure!(!self.inputs.is_empty(), "there is no [[input]]");
        for (index, input) in self.inputs.iter().enumerate() {
            let name = input
                .path
                .as_ref()
                .map_or(String::new(), |path| format!(" ({})", path.display()));
            input
                .check()
                .map_err(|error| Error::invalid(format!("input {}{name}: {error}", index + 1)))?;
        }

        ensure!(
            self.inputs.iter().any(|input| input.weight != Some(0.0)),
            "every input's weight is zero"
        );
        ensure!(
            !self.output.dir.to_string_lossy().contains(char::is_control),
            "output.dir holds a control character; {BACKSLASHES}"
        );

        ensure!(
            (1..=100).contains(&self.output.quality),
            "output.quality is {}, but must be from 1 to 100",
            self.output.quality
        );
        ensure!(
            self.output.checkpoint_seconds >= 0.0,
            "output.checkpoint_seconds must not be negative"
        );

        let are_photos = self
            .inputs
            .iter()
            .all(|input| input.kind() == Kind::Palette);
        ensure!(
            !self.natural || are_photos,
            "natural matching needs every input to be a photo"
        );
        ensure!(
            !self.by_subject || are_photos,
            "matching by subject needs every input to be a photo"
        );

        let are_tables = self.inputs.iter().all(|input| input.kind() == Kind::Points);
        ensure!(
            self.weights == Weighing::Equal || are_tables,
            "weighing by size needs every input to be a table"
        );

        ensure!(
            !self.keep_shares || are_tables,
            "keeping shares needs every input to be a table"
        );
        let labelled = self
            .inputs
            .iter()
            .filter(|input| input.within.is_some())
            .count();
        ensure!(
            [0, self.inputs.len()].contains(&labelled),
            "aligning within labels needs a column of them in every input"
        );

        self.check_recolouring()?;
        self.settings(3, self.inputs.len())?.check()
    }

    pub(super) fn check_recolouring(&self) -> Result<()> {
        Mode::of_switches(self.natural, self.by_subject)?;
        ensure!(
            !(self.by_subject && self.maps_only),
            "matching by subject needs a density for each subject, and not maps alone"
        );
        self.recolour.check()
    }

    /// How its photos are matched. A match by subject may have to fetch its network.
    #[doc(hidden)]
    pub fn matcher(&self, engine: &Engine, listener: Listener) -> Result<Matcher> {
        let mode = Mode::of_switches(self.natural, self.by_subject)?;
        Ok(Matcher {
            mode,
            options: self.recolour,
            space: Some(self.space),
            finder: finder_for(mode, self.subject_weights.as_deref(), engine, listener)?,
        })
    }

    pub(super) fn prepare(&self, problem: Problem) -> Result<Problem> {
        if self.standardise {
            problem.standardised()
        } else {
            Ok(problem)
        }
    }

    /// The preset's settings for so many inputs of `dim` dimensions, amended by `[solver]`.
    pub(super) fn settings(&self, dim: usize, inputs: usize) -> Result<Settings> {
        let mut preset = Settings::sized(self.method, self.preset, dim, inputs);
        if let Some(start) = self.solver.get("start") {
            preset = preset.starting_from(start.clone().try_into().map_err(Error::invalid)?);
        }
        let mut table = toml::Table::try_from(preset).map_err(Error::invalid)?;
        table.extend(self.solver.clone());
        table.try_into().map_err(Error::invalid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_line_ends_and_windows_paths_give_the_same_job() {
        let text = "seed = 4\r\n[[input]]\r\npath = 'fotos\\été.jpg'\r\nweight = 2\r\n[solver]\r\nstep = 1\r\n";
        let utf16: Vec<u8> = format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        for bytes in [
            text.as_bytes(),
            format!("\u{feff}{text}").as_bytes(),
            &utf16,
        ] {
            let config = Config::parse(bytes, Path::new("base")).unwrap();
            assert_eq!(
                config.inputs,
                [InputConfig {
                    weight: Some(2.0),
                    ..InputConfig::file("base/fotos/été.jpg".into())
                }]
            );
            assert_eq!((config.seed, config.settings(3, 1).unwrap().step), (4, 1.0));
        }
    }

    #[test]
    fn faults_are_named() {
        for (rest, expected) in [
            ("wieght = 1", "unknown field `wieght`"),
            ("weight = -1", "input 1 (a.jpg): weight is -1"),
            ("weight = nan", "weight is NaN"),
            ("weight = 0", "weight is zero"),
            ("dark_on_light = true", "applies only to kind = \"density\""),
            ("mask = \"C:\\Users\\m.png\"", "single quotes"),
            ("mask = \"fotos\\new.png\"", "single quotes"),
            ("[solver]\nwidht = 3", "line 4"),
            (
                "[solver]\nbuffer = 100000000000",
                "solver.buffer is 100000000000",
            ),
            ("[solver]\nstep = nan", "solver.step is NaN"),
            ("[recolour]\nstrength = 3", "strength is 3"),
        ] {
            let message = Config::parse(
                format!("[[input]]\npath = 'a.jpg'\n{rest}").as_bytes(),
                Path::new(""),
            )
            .unwrap_err()
            .to_string();
            assert!(message.contains(expected), "{rest}: {message}");
        }
    }
}
