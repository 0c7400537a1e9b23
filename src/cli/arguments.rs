//! The command line's grammar and help.

use crate::formats::{
    ClipEncoding, Column, Decimal, Header, PointFormat, Reading, Separator, TableOptions,
};
use crate::{ColourSpace, Lock, LookOptions, LutSpace, MapKind, Method, PhotoFormat, Preset};
use clap::builder::{OsStringValueParser, TypedValueParser};
use clap::{ArgGroup, Args, Parser, Subcommand};
use std::ffi::OsString;
use std::num::NonZeroU16;
use std::path::PathBuf;

/// Wasserstein barycenters as neural densities: one palette for many photos, or one density for many datasets.
#[derive(Parser)]
#[command(
    name = "frbary-nn",
    version,
    after_help = "Examples:
  frbary-nn open a.jpg b.jpg
  frbary-nn average a.jpg b.jpg -o out
  frbary-nn transfer c.jpg --to out/barycenter.safetensors -o c-matched.jpg
  frbary-nn init a.csv b.npy > job.toml && frbary-nn train job.toml"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Where the network runs
    #[arg(
        long,
        global = true,
        value_enum,
        default_value_t,
        help_heading = "Global options"
    )]
    pub backend: Backend,
    /// Worker threads [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = "Global options")]
    pub threads: Option<u16>,
    /// Print only warnings and errors
    #[arg(long, short, global = true, help_heading = "Global options")]
    pub quiet: bool,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum Backend {
    /// Our own fused loops on the CPU: the quickest, and not through Burn
    #[default]
    Cpu,
    /// Burn's CPU backend
    Flex,
    /// Burn's ndarray backend. Needs the `ndarray` Cargo feature
    Ndarray,
    /// Burn on a graphics card. Needs the `wgpu` Cargo feature
    Wgpu,
}

#[derive(Subcommand)]
pub enum Command {
    /// Try looks on photos in your browser, and save the one that you like
    #[command(after_help = "Examples:
  frbary-nn open
  frbary-nn open holiday/ sunset.jpg")]
    Open(Open),
    /// Train the barycenter that a config describes
    #[command(after_help = "Examples:
  frbary-nn train palette.toml
  frbary-nn train palette.toml --resume")]
    Train {
        /// A TOML file, such as `init` writes
        config: PathBuf,
        #[command(flatten)]
        run: Run,
    },
    /// Give photos one shared palette, or average point files, without a config
    #[command(after_help = "Examples:
  frbary-nn average a.jpg b.jpg -o out --weights 1,3
  frbary-nn average holiday/ -o out --natural")]
    Average(Average),
    /// Draw points from a model
    #[command(after_help = "Examples:
  frbary-nn sample out/barycenter.safetensors -n 100000 -o points.npy
  frbary-nn sample out/barycenter.safetensors -n 1000000000 -o - | head")]
    Sample(Sample),
    /// Recolour photos or clips to match a photo, a folder, an edit or a model
    #[command(after_help = "Examples:
  frbary-nn transfer a.jpg --to sunset.jpg -o evening.jpg --lut evening.cube
  frbary-nn transfer a.jpg --to sunset.jpg --by-subject -o evening.jpg
  frbary-nn transfer frames/ --to out/barycenter.safetensors -o graded --shared-map
  frbary-nn transfer shoot/ --from raw.jpg --to edited.jpg -o graded
  frbary-nn transfer shoot/ --to portfolio/ --natural --shared-map -o graded
  frbary-nn transfer clip.mp4 --to sunset.jpg --natural -o evening.mp4")]
    Transfer(Transfer),
    /// Remove flicker and drift from a clip or a folder of frames
    #[command(
        visible_alias = "stabilize",
        after_help = "Examples:
  frbary-nn stabilise timelapse/ -o steady/
  frbary-nn stabilise generated.mp4 --lock first -o held.mp4 --report held.html"
    )]
    Stabilise(Stabilise),
    /// Evaluate a model's normalised log-density
    #[command(after_help = "Examples:
  frbary-nn density out/barycenter.safetensors --at points.npy -o log_density.npy
  frbary-nn density out/barycenter.safetensors --grid 256 -o density.png")]
    Density(Density),
    /// Move a file's points onto a model by optimal transport, row for row
    #[command(after_help = "Examples:
  frbary-nn map new.csv --to out/barycenter.safetensors --as site-a.csv -o aligned.csv
  frbary-nn map scores.csv --to out/barycenter.safetensors --by group -o repaired.csv")]
    Map {
        /// A table, array or PLY file
        points: PathBuf,
        /// The model
        #[arg(long, value_name = "MODEL")]
        to: PathBuf,
        /// Use this input's stored map, in place of fitting one to the file
        #[arg(long = "as", value_name = "INPUT", conflicts_with = "by")]
        input: Option<String>,
        /// Use the stored map of each row's group, which this column names
        #[arg(long, value_parser = column, value_name = "COLUMN")]
        by: Option<Column>,
        /// The column of labels, if the model was trained within them [default: the model's]
        #[arg(long, value_parser = column, value_name = "COLUMN")]
        within: Option<Column>,
        /// Go on from the barycenter to this input
        #[arg(long, value_name = "INPUT")]
        onto: Option<String>,
        /// A .csv, .tsv or .parquet file, which keeps the other columns, or an .npy or .ply file
        #[arg(long, short, value_name = "FILE")]
        output: PathBuf,
        /// From 0, no change, to 1, the whole way
        #[arg(
            long,
            default_value_t = 1.0,
            value_name = "S",
            allow_negative_numbers = true
        )]
        strength: f64,
        /// Give rows that share a value different destinations, so that the groups become alike
        #[arg(long)]
        split_ties: bool,
        /// The seed of the model's samples, and of split ties
        #[arg(long, default_value_t = 0, value_name = "N")]
        seed: u64,
        #[command(flatten)]
        table: Table,
    },
    /// Describe a model
    #[command(after_help = "Example:
  frbary-nn inspect out/barycenter.safetensors --json")]
    Inspect {
        /// The model file
        model: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a commented config for these files
    #[command(after_help = "Example:
  frbary-nn init a.jpg b.jpg > palette.toml")]
    Init {
        /// Photos, folders of photos, or point files
        #[arg(required = true)]
        files: Vec<PathBuf>,
        /// Write the config to this new file instead
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Print the licences of the software that is built in
    #[command(after_help = "Example:
  frbary-nn notices | less")]
    Notices,
    /// Print a shell's completion script
    #[command(after_help = "Example:
  frbary-nn completions bash > ~/.local/share/bash-completion/completions/frbary-nn")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Open {
    /// Photos, or folders of them. More can be dropped on the page
    pub photos: Vec<PathBuf>,
    /// Only print the page's address
    #[arg(long)]
    pub no_browser: bool,
    /// The port on 127.0.0.1 [default: any that is free]
    #[arg(long, value_name = "N")]
    pub port: Option<u16>,
    /// The weights for matching by subject: model.safetensors of facebook/dinov2-small
    #[arg(long, value_name = "FILE")]
    pub subject_weights: Option<PathBuf>,
}

#[derive(Args)]
pub struct Run {
    /// The seed of all randomness [default: the config's, or 0]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// How much work to do
    #[arg(long, value_enum)]
    pub preset: Option<Preset>,
    /// The kind of model
    #[arg(long, value_enum)]
    pub method: Option<Method>,
    /// The kind of the inputs' maps [default: the simplest that aligns held-out rows]
    #[arg(long, value_enum, value_name = "KIND")]
    pub maps: Option<MapKind>,
    /// Fit the inputs' maps, and skip the density
    #[arg(long)]
    pub maps_only: bool,
    /// Align like with like, and let each group keep its own share of each cluster
    #[arg(long)]
    pub keep_shares: bool,
    /// Continue from the checkpoint in the output folder
    #[arg(long)]
    pub resume: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Recolouring")]
pub struct Recolouring {
    /// Make photos look shot and graded alike; skin and objects keep their own colours
    #[arg(long)]
    pub natural: bool,
    /// As --natural, and scenery then takes the colours of its like: sky to sky, and water to water. Fetches a network of 88 MB on first use
    #[arg(long, conflicts_with = "natural")]
    pub by_subject: bool,
    /// That network's weights: model.safetensors of facebook/dinov2-small
    #[arg(long, value_name = "FILE", requires = "by_subject")]
    pub subject_weights: Option<PathBuf>,
    /// Treat letterbox bars, plain borders and backdrops, and blank frames as picture
    #[arg(long)]
    pub include_borders: bool,
    /// From 0, no change, through 1, the whole way, to 2, twice as far
    #[arg(long, default_value_t = LookOptions::default().strength, value_name = "S", allow_negative_numbers = true)]
    strength: f32,
    /// From 0, the closest match and no filter, to 4; higher is cleaner and less exact
    #[arg(long, default_value_t = LookOptions::default().smoothness, value_name = "S", allow_negative_numbers = true)]
    smoothness: f32,
    /// Change hue and saturation only
    #[arg(long)]
    keep_luminance: bool,
    /// Apply the lookup table alone, as other programs would
    #[arg(long)]
    no_filter: bool,
    /// Where colours are compared [default: a target model's own, or srgb]
    #[arg(long, value_enum)]
    pub space: Option<ColourSpace>,
    /// The format of photos written to a folder [default: each one's own]
    #[arg(long, value_enum, ignore_case = true)]
    pub format: Option<PhotoFormat>,
    /// From 1 to 100 [default: 95 for JPEG; for WebP 85, or lossless if the source is]
    #[arg(long, value_name = "Q")]
    pub quality: Option<u8>,
    /// Also write each photo's colour map beside it, as a .cube file
    #[arg(long)]
    pub luts: bool,
    /// Also write it there as a profile for Lightroom and Camera Raw, an .xmp file
    #[arg(long)]
    pub lightroom: bool,
    /// The nodes along each channel of a written table [default: 33, or 32 in a profile]
    #[arg(long, value_name = "N")]
    pub lut_size: Option<usize>,
    /// The colour space of a written table [default: the photo's own, or srgb in a profile]
    #[arg(long, value_enum, value_name = "SPACE")]
    pub lut_space: Option<LutSpace>,
    /// Enter subfolders, which the results keep
    #[arg(long, short)]
    pub recursive: bool,
    /// If the output folder exists, write to one with a number: out-2 for out, and so on
    #[arg(long)]
    new_folder: bool,
}

impl Recolouring {
    /// Where the results go, given the `output` that was named.
    pub fn folder(&self, output: PathBuf) -> PathBuf {
        let (mut folder, mut number) = (output.clone(), 1);
        while self.new_folder && folder.symlink_metadata().is_ok() {
            number += 1;
            let whole = output.canonicalize().unwrap_or_else(|_| output.clone());
            let mut name = output
                .file_stem()
                .or(whole.file_name())
                .unwrap_or_default()
                .to_owned();
            name.push(format!("-{number}"));
            if let Some(extension) = output.extension() {
                name.extend([".".as_ref(), extension]);
            }
            folder = output.with_file_name(name);
        }
        folder
    }

    pub fn look(&self) -> LookOptions {
        LookOptions {
            strength: self.strength,
            smoothness: self.smoothness,
            keep_luminance: self.keep_luminance,
            filter: !self.no_filter,
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading points")]
pub struct Table {
    /// The coordinates, by heading or by number from 1, or as ranges such as 3-9 or PC1:PC20
    #[arg(long, value_delimiter = ',', value_parser = column, value_name = "A,B")]
    columns: Vec<Column>,
    /// A column of point weights
    #[arg(long, value_parser = column, value_name = "COLUMN")]
    weight_column: Option<Column>,
    /// The decimal mark, where the file leaves it in doubt
    #[arg(long, value_parser = [".", ","], value_name = "MARK")]
    decimal: Option<String>,
    /// Overrule the guess: a text has a header, has it on this line, or has none
    #[arg(long, num_args = 0..=1, default_missing_value = "yes", require_equals = true, value_parser = header, value_name = "LINE|none")]
    header: Option<Header>,
    /// Overrule the guess at what parts the cells: one mark, or tab or space
    #[arg(long, value_name = "MARK")]
    separator: Option<Separator>,
    /// Pass over rows that lack a value, and count them
    #[arg(long)]
    skip_missing: bool,
}

fn column(text: &str) -> Result<Column, std::convert::Infallible> {
    Ok(text.into())
}

fn header(text: &str) -> Result<Header, &'static str> {
    match text {
        "yes" => Ok(Header::Present(true)),
        "none" | "no" => Ok(Header::Present(false)),
        _ => text
            .parse()
            .map(Header::Line)
            .map_err(|_| "it is neither a line's number nor \"none\""),
    }
}

impl Table {
    pub fn reading(self, by: Option<Column>) -> Reading {
        let decimal = self.decimal.map(|mark| {
            if mark == "," {
                Decimal::Comma
            } else {
                Decimal::Point
            }
        });

        let mut reading = Reading::from(TableOptions {
            columns: self.columns,
            weight_column: self.weight_column,
            decimal,
        });
        reading.skip_missing = self.skip_missing;
        reading.header = self.header;
        reading.separator = self.separator;
        reading.by = by;
        reading
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Weight {
    Given(f64),
    Size,
}

fn weight(text: &str) -> Result<Weight, &'static str> {
    match text {
        "size" => Ok(Weight::Size),
        _ => text
            .parse()
            .map(Weight::Given)
            .map_err(|_| "it is neither a number nor \"size\""),
    }
}

#[derive(Args)]
pub struct Average {
    /// Photos, folders of photos, or point files
    #[arg(required = true)]
    pub files: Vec<PathBuf>,
    /// The folder for the model, the report and the recoloured photos
    #[arg(long, short, value_name = "DIR")]
    pub output: PathBuf,
    /// One weight for each file, or for each group of one table; "size" weighs them by their rows [default: equal]
    #[arg(
        long,
        value_delimiter = ',',
        value_name = "W,W|size", value_parser = weight,
        allow_hyphen_values = true
    )]
    pub weights: Vec<Weight>,
    /// Give columns in different units an equal say; results keep their units
    #[arg(long, alias = "standardize")]
    pub standardise: bool,
    /// Make one input of each group that this column names
    #[arg(long, value_parser = column, value_name = "COLUMN")]
    pub by: Option<Column>,
    /// Find a barycenter for each label in this column, such as a cell type
    #[arg(long, value_parser = column, value_name = "COLUMN", conflicts_with = "keep_shares")]
    pub within: Option<Column>,
    #[command(flatten)]
    pub run: Run,
    #[command(flatten)]
    pub recolouring: Recolouring,
    #[command(flatten)]
    pub table: Table,
}

#[derive(Args)]
pub struct Sample {
    /// The model file
    pub model: PathBuf,
    /// How many points
    #[arg(short = 'n', long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1 << 48))]
    pub count: u64,
    /// An .npy, .csv, .parquet, .ply or .png file, or - for standard output
    #[arg(long, short, value_name = "FILE", default_value = "-")]
    pub output: PathBuf,
    /// The format [default: from the name; csv on standard output]
    #[arg(long, value_enum)]
    pub format: Option<PointFormat>,
    /// Of a model that has a barycenter for each label, use this one alone
    #[arg(long, value_name = "NAME")]
    pub label: Option<String>,
    /// Begin CSV with a row of the columns' names
    #[arg(long)]
    pub headings: bool,
    /// The seed
    #[arg(long, default_value_t = 0, value_name = "N")]
    pub seed: u64,
    /// Whether Langevin steps take the Metropolis test [default: as trained]
    #[arg(long, num_args = 0..=1, default_missing_value = "true", require_equals = true, value_name = "BOOL")]
    pub metropolis: Option<bool>,
    /// Langevin steps for each point [default: as trained]
    #[arg(long, value_name = "N")]
    pub steps: Option<NonZeroU16>,
}

#[derive(Args)]
pub struct Transfer {
    /// Photos, folders of them, or clips
    #[arg(required_unless_present_all = ["before", "lut"], requires = "output")]
    pub photos: Vec<PathBuf>,
    /// The photo, folder of photos, clip or model to match, or a .cube, Lightroom .xmp or Hald table to apply
    #[arg(long, value_name = "TARGET")]
    pub to: PathBuf,
    /// Apply the target image as a Hald table, whatever it looks like
    #[arg(long, conflicts_with = "no_hald")]
    pub hald: bool,
    /// Match the target image as a photo, even if it looks like a Hald table
    #[arg(long)]
    pub no_hald: bool,
    /// The target before it was edited: learns the edit. Folders are paired by name
    #[arg(long = "from", value_name = "BEFORE")]
    pub before: Option<PathBuf>,
    /// A folder or, for one photo, a .jpg, .png, .tif or .webp file; for one clip, a .mp4, .mov, .mkv or .webm file
    #[arg(long, short, value_name = "FILE|DIR", requires = "photos")]
    pub output: Option<PathBuf>,
    /// Also write the colour map, as .cube, a Lightroom profile in .xmp, or a Hald .png
    #[arg(long, value_name = "FILE")]
    pub lut: Option<PathBuf>,
    /// Fit one map to all the photos, or to all of a clip's shots
    #[arg(long)]
    pub shared_map: bool,
    /// An image, white where pixels count towards a photo's palette
    #[arg(long, value_name = "FILE")]
    pub mask: Option<PathBuf>,
    /// An image, white where pixels are recoloured
    #[arg(long, value_name = "FILE")]
    pub change_mask: Option<PathBuf>,
    /// An image, white where the target photo's pixels count
    #[arg(long, value_name = "FILE")]
    pub target_mask: Option<PathBuf>,
    /// An image of labels: each region is matched to the target's of the same colour
    #[arg(long, value_name = "FILE", requires = "target_regions", conflicts_with_all = ["natural", "by_subject"])]
    pub regions: Option<PathBuf>,
    /// An image of labels for the target photo
    #[arg(long, value_name = "FILE", requires = "regions")]
    pub target_regions: Option<PathBuf>,
    /// Write the regions that are found in the photo, as a PNG that --regions takes
    #[arg(long, value_name = "FILE", requires = "by_subject")]
    pub save_regions: Option<PathBuf>,
    /// The same for the target, as a PNG that --target-regions takes
    #[arg(long, value_name = "FILE", requires = "by_subject")]
    pub save_target_regions: Option<PathBuf>,
    /// The seed of a model's samples
    #[arg(long, default_value_t = 0, value_name = "N")]
    pub seed: u64,
    #[command(flatten)]
    pub recolouring: Recolouring,
    #[command(flatten)]
    pub encoding: Encoding,
}

#[derive(Args)]
#[command(next_help_heading = "Writing clips")]
pub struct Encoding {
    /// Such as h264, hevc, vp9, av1, prores or ffv1, or any encoder of ffmpeg's [default: the source's]
    #[arg(long, value_name = "NAME")]
    codec: Option<String>,
    /// The quality: lower is better, and 0 is lossless [default: 18 for H.264, and the like for others]
    #[arg(long, value_name = "N")]
    crf: Option<u8>,
}

impl From<Encoding> for ClipEncoding {
    fn from(arguments: Encoding) -> Self {
        let mut encoding = Self::default();
        encoding.codec = arguments.codec;
        encoding.crf = arguments.crf;
        encoding
    }
}

#[derive(Clone)]
pub enum Held {
    Own(Lock),
    Picture(PathBuf),
}

fn lock(text: OsString) -> Result<Held, &'static str> {
    let path = PathBuf::from(&text);
    match text.to_str().unwrap_or_default() {
        "first" => Ok(Held::Own(Lock::First)),
        "ends" => Ok(Held::Own(Lock::Ends)),
        other => match other.parse() {
            Ok(frame) => Ok(Held::Own(Lock::Frame(frame))),
            Err(_) if path.extension().is_some() || path.exists() => Ok(Held::Picture(path)),
            Err(_) => Err("it is not \"first\", \"ends\", a frame's number or a picture"),
        },
    }
}

#[derive(Args)]
pub struct Stabilise {
    /// A clip, or a folder of frames in natural name order
    pub source: PathBuf,
    /// A clip, or a folder for the frames
    #[arg(long, short, value_name = "FILE|DIR")]
    pub output: PathBuf,
    /// Changes that come and go within about this long are flicker. A folder counts as 25 frames a second
    #[arg(
        long,
        default_value_t = 1.0,
        value_name = "SECONDS",
        allow_negative_numbers = true
    )]
    pub window: f32,
    /// Remove slow drift too: hold each shot to its first frame, to both its ends, to this frame, counted from 0, or to this picture of its scene
    #[arg(long, value_parser = OsStringValueParser::new().try_map(lock), value_name = "first|ends|FRAME|PICTURE")]
    pub lock: Option<Held>,
    /// An image, white in the region that colours are judged by
    #[arg(long, value_name = "FILE")]
    pub mask: Option<PathBuf>,
    /// From 0, no change, to 1, the whole way
    #[arg(
        long,
        default_value_t = 1.0,
        value_name = "S",
        allow_negative_numbers = true
    )]
    pub strength: f32,
    /// Also write an HTML page with a few frames, and brightness and colour over time, before and after
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// The format of frames [default: each one's own]
    #[arg(long, value_enum, ignore_case = true)]
    pub format: Option<PhotoFormat>,
    /// The quality of JPEG and WebP frames, from 1 to 100
    #[arg(long, value_name = "Q")]
    pub quality: Option<u8>,
    #[command(flatten)]
    pub encoding: Encoding,
}

#[derive(Args)]
#[command(group = ArgGroup::new("where").required(true).args(["at", "grid"]))]
pub struct Density {
    /// The model file
    pub model: PathBuf,
    /// At the points of this .npy, .csv or .ply file
    #[arg(long, value_name = "FILE")]
    pub at: Option<PathBuf>,
    /// At the centres of N cells along each axis of the model's bounds, which `inspect` shows
    #[arg(long, value_name = "N")]
    pub grid: Option<usize>,
    /// The grid's box instead, as a low and a high for each axis
    #[arg(
        long,
        value_delimiter = ',',
        value_name = "LOW,HIGH,...",
        conflicts_with = "at",
        allow_hyphen_values = true
    )]
    pub extent: Vec<f64>,
    /// Of a model that has a barycenter for each label, use this one alone
    #[arg(long, value_name = "NAME")]
    pub label: Option<String>,
    /// An .npy or .csv file or, for a grid, a .png picture
    #[arg(long, short, value_name = "FILE")]
    pub output: PathBuf,
    #[command(flatten)]
    pub table: Table,
}
