//! The library of the first release.

use crate::support::cloud;
use frbary_nn::formats::{self, Column, Decimal, DensityOptions, PointFormat, TableOptions};
use frbary_nn::job::{
    self, Config, Event, InputConfig, Kind, Listener, OutputConfig, Stage, Transfer,
};
use frbary_nn::{
    Backend, Bounds, Cloud, ColourSpace, Diagnostics, Engine, Error, Gaussian, Histogram, Input,
    InputRecord, Lattice, Look, LookOptions, Loss, Lut, Mask, Measure, Method, Model, Optimiser,
    Palette, Photo, PhotoFormat, Points, Preset, Problem, Profile, Provenance, Real, Result, Rng,
    Samples, Seed, Settings, Solver, Srgb, Start, State, TransportMap, distance,
};
use serde::{Serialize, de::DeserializeOwned};
use std::fmt::Debug;
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};

#[allow(clippy::type_complexity, reason = "the types are what is pinned")]
#[allow(deprecated, reason = "what was released must keep working")]
const _: fn() = || {
    signatures! {
        Points::new => fn(usize, Vec<f32>) -> Result<Points<f32>>;
        Points::dim => fn(&Points) -> usize;
        Points::len => fn(&Points) -> usize;
        Points::is_empty => fn(&Points) -> bool;
        Points::values => fn(&Points) -> &[f64];
        Points::row => fn(&Points, usize) -> &[f64];
        Points::rows => fn(&Points) -> std::slice::ChunksExact<'_, f64>;
        Points::bounds => fn(&Points) -> Bounds;
        Bounds::unit => fn(usize) -> Bounds;
        Bounds::dim => fn(&Bounds) -> usize;
        Bounds::width => fn(&Bounds, usize) -> f64;
        Seed::child => fn(Seed, &str) -> Seed;
        Seed::at => fn(Seed, usize) -> Seed;
        Seed::rng => fn(Seed) -> Rng;
        Srgb::bytes => fn(Srgb) -> [u8; 3];
        ColourSpace::encode => fn(ColourSpace, Srgb) -> [f64; 3];
        ColourSpace::decode => fn(ColourSpace, [f64; 3]) -> Srgb;
        Error::in_file => fn(Error, &Path) -> Error;
        Cloud::uniform => fn(Points<f32>) -> Result<Cloud<f32>>;
        Cloud::weighted => fn(Points, Vec<f64>) -> Result<Cloud>;
        Cloud::points => fn(&Cloud) -> &Points;
        Cloud::masses => fn(&Cloud) -> &[f64];
        Cloud::moments => fn(&Cloud) -> Gaussian;
        Gaussian::new => fn(&[f64], &[f64]) -> Result<Gaussian>;
        Gaussian::dim => fn(&Gaussian) -> usize;
        Gaussian::mean => fn(&Gaussian) -> &[f64];
        Gaussian::covariance => fn(&Gaussian) -> &[f64];
        Gaussian::variance => fn(&Gaussian) -> f64;
        Gaussian::distance => fn(&Gaussian, &Gaussian) -> f64;
        Gaussian::draw => fn(&Gaussian, usize, Seed) -> Points;
        Lattice::new => fn(Bounds, Vec<usize>) -> Result<Lattice>;
        Lattice::bounds => fn(&Lattice) -> &Bounds;
        Lattice::shape => fn(&Lattice) -> &[usize];
        Lattice::dim => fn(&Lattice) -> usize;
        Lattice::cells => fn(&Lattice) -> usize;
        Lattice::cell_volume => fn(&Lattice) -> f64;
        Lattice::centres => fn(&Lattice) -> Points;
        Histogram::new => fn(Lattice, Vec<f64>) -> Result<Histogram>;
        Histogram::lattice => fn(&Histogram) -> &Lattice;
        Histogram::masses => fn(&Histogram) -> &[f64];
        Measure::from_sampler => fn(usize, usize, Seed, fn(&mut Rng, &mut [f64])) -> Result<Measure>;
        Measure::dim => fn(&Measure) -> usize;
        Measure::moments => fn(&Measure) -> Gaussian;
        Measure::thin => fn(&Measure, usize, Seed) -> Cloud;
        Problem::new => fn(Vec<Input>) -> Result<Problem>;
        Problem::of_colours => fn(Problem, ColourSpace) -> Result<Problem>;
        Problem::inputs => fn(&Problem) -> &[Input];
        Problem::dim => fn(&Problem) -> usize;
        Settings::new => fn(Method, Preset, &Problem) -> Settings;
        Settings::check => fn(&Settings) -> Result<()>;
        Engine::new => fn(Backend) -> Result<Engine>;
        Solver::new => fn(&'static Problem, Method, Settings, Seed, Engine) -> Result<Solver<'static>>;
        Solver::settings => for<'a> fn(&'a Solver<'static>) -> &'a Settings;
        Solver::is_under_resolved => fn(&Solver<'static>) -> bool;
        Solver::tolerance => fn(&Solver<'static>) -> f64;
        Solver::run => fn(&Solver<'static>) -> Result<Model>;
        Solver::start => fn(&Solver<'static>, &mut dyn FnMut(usize)) -> State;
        Solver::step => fn(&Solver<'static>, &mut State) -> Result<Diagnostics>;
        Solver::finish => fn(&Solver<'static>, State) -> Model;
        State::history => fn(&State) -> &[Diagnostics];
        State::planned_steps => fn(&State) -> usize;
        State::is_done => fn(&State) -> bool;
        Model::dim => fn(&Model) -> usize;
        Model::method => fn(&Model) -> Method;
        Model::provenance => fn(&Model) -> &Provenance;
        Model::bounds => fn(&Model) -> Bounds;
        Model::moments => fn(&Model, &Engine) -> Gaussian;
        Model::tune_sampler => fn(&mut Model, Option<bool>, Option<NonZeroU16>);
        Model::sample => fn(&Model, usize, Seed, &Engine) -> Points;
        Model::samples => for<'a> fn(&'a Model, usize, Seed, &Engine) -> Samples<'a>;
        Model::log_density => fn(&Model, &Points, &Engine) -> Result<Vec<f64>>;
        Model::to_bytes => fn(&Model) -> Result<Vec<u8>>;
        Model::from_bytes => fn(&[u8]) -> Result<Model>;
        Model::save => fn(&Model, &Path) -> Result<()>;
        Model::load => fn(&Path) -> Result<Model>;
        TransportMap::new => fn(&Cloud, &Cloud) -> Result<TransportMap>;
        TransportMap::apply => fn(&TransportMap, &Points) -> Result<Points>;
        distance => fn(&Cloud, &Cloud) -> Result<f64>;
        formats::Photo::read => fn(&Path) -> Result<Photo>;
        formats::Mask::read => fn(&Path) -> Result<Mask>;
        formats::Profile::is_srgb => fn(&Profile) -> bool;
        formats::PhotoFormat::of => fn(&Path) -> Result<PhotoFormat>;
        PhotoFormat::named_by => fn(&Path) -> Option<PhotoFormat>;
        PhotoFormat::extension => fn(PhotoFormat) -> &'static str;
        Photo::size => fn(&Photo) -> (usize, usize);
        Photo::profile => fn(&Photo) -> &Profile;
        Photo::notes => fn(&Photo) -> &[String];
        Photo::palette => fn(&Photo, usize, ColourSpace, Option<&Mask>) -> Result<Cloud>;
        Photo::check_format => fn(&Photo, PhotoFormat) -> Result<()>;
        Photo::write => fn(&Photo, &Path, PhotoFormat, u8) -> Result<()>;
        Palette::new => fn(&Cloud, ColourSpace) -> Result<Palette>;
        Palette::of_photo => fn(&Photo, ColourSpace, Option<&Mask>) -> Result<Palette>;
        Palette::of_model => fn(&Model, Seed, &Engine) -> Result<Palette>;
        Palette::pooled => fn(&[Palette]) -> Option<Palette>;
        Palette::space => fn(&Palette) -> ColourSpace;
        Palette::in_space => fn(Palette, ColourSpace) -> Palette;
        LookOptions::check => fn(&LookOptions) -> Result<()>;
        Look::new => fn(&Palette, &Palette, LookOptions) -> Result<Look>;
        Look::lut => fn(&Look, &Profile) -> Result<Lut>;
        Lut::steady => fn(Lut) -> Lut;
        Lut::map => fn(&Lut, Vec<[f32; 3]>) -> Vec<[f32; 3]>;
        Lut::apply => fn(&Lut, &mut Photo, Option<&Mask>) -> Result<()>;
        Lut::check_name => fn(&Path) -> Result<()>;
        Lut::write => fn(&Lut, &Path) -> Result<()>;
        PointFormat::of => fn(&Path) -> Result<PointFormat>;
        formats::check_outputs => fn([&'static Path; 1], Vec<&'static Path>) -> Result<()>;
        formats::read_density => fn(&Path, &DensityOptions) -> Result<Histogram>;
        formats::write_density_grid => fn(&Path, &Lattice, &[f64]) -> Result<()>;
        formats::write_values => fn(&Path, &[f64]) -> Result<()>;
        formats::read_cloud => fn(&Path, &TableOptions) -> Result<Cloud>;
        formats::read_points => fn(&Path, &TableOptions) -> Result<Points>;
        formats::write_points => fn(&Path, PointFormat, (usize, usize), Option<ColourSpace>, Samples<'static>) -> Result<()>;
        Config::load => fn(&Path) -> Result<Config>;
        Config::check => fn(&Config) -> Result<()>;
        InputConfig::file => fn(PathBuf) -> InputConfig;
        Transfer::new => fn(Vec<PathBuf>, PathBuf, PathBuf) -> Transfer;
        Transfer::run => fn(&Transfer, &Engine, Listener) -> Result<()>;
        job::expand_folders => fn(&[PathBuf]) -> Result<Vec<PathBuf>>;
        job::template => fn(&[PathBuf], &Path) -> Result<String>;
        job::train => fn(&Config, &Engine, bool, Listener) -> Result<Model>;
        job::map_points => fn(&Path, &TableOptions, &Model, &Path, Seed, &Engine) -> Result<()>;
    }

    let _: (u32, usize, usize, &str) = (
        formats::MODEL_VERSION,
        formats::MAX_PIXELS,
        Lattice::MAX_CELLS,
        job::MODEL_FILE,
    );

    traits!([Real]: f32, f64);
    traits!([std::error::Error]: Error);
    traits!([Sized]: Solver<'static>, TransportMap, Samples<'static>);
    traits!([Clone]: Photo, Mask, Profile);
    traits!([Clone + Debug]: Measure, Input, Problem, Engine, Palette, Look, Lut, Transfer);
    traits!([Clone + Debug + PartialEq]: Cloud, Gaussian, Histogram, Model, Srgb, DensityOptions);
    traits!([Copy + Debug + Eq]: Seed, Stage, Kind, Decimal, Start, Loss, Optimiser);
    traits!([Copy + Debug + Eq + clap::ValueEnum]: Backend, Method, Preset, ColourSpace, PhotoFormat, PointFormat);
    traits!([Clone + Eq]: TableOptions, Column);
    traits!([Copy]: LookOptions, Diagnostics, Srgb);
    traits!([Default]: Profile, Engine, Backend, Method, Preset, Start, Loss, Optimiser, ColourSpace, Settings);
    traits!([Default]: LookOptions, TableOptions, DensityOptions, Config, InputConfig, OutputConfig);
    traits!([Clone + Debug + DeserializeOwned]: Config, OutputConfig, State);
    traits!([Serialize]: State);
    traits!([Clone + Debug + PartialEq + Serialize + DeserializeOwned]:
        Points, Bounds, Lattice, Settings, Diagnostics, Provenance, InputRecord, LookOptions, InputConfig, Column,
        Decimal, Kind, Method, Preset, Start, Loss, Optimiser, ColourSpace, PhotoFormat);

    let _ = |measure: Measure, column: Column, error: Error, event: Event| {
        let (Measure::Cloud(_) | Measure::Gaussian(_) | Measure::Histogram(_)) = measure;
        let (Column::Number(_) | Column::Name(_)) = column;
        let _ = matches!(
            error,
            Error::Io { path: _, source: _ }
                | Error::File { path: _, cause: _ }
                | Error::Invalid(_)
        );

        let _ = matches!(
            event,
            Event::Progress {
                stage: Stage::Reading | Stage::Fitting | Stage::Descending | Stage::Recolouring,
                done: _,
                total: _
            } | Event::Step(_)
                | Event::Resumed(_)
                | Event::Warning(_)
                | Event::Failed(_)
                | Event::Wrote(_)
        );
    };

    let _ = |Config {
                 seed: _,
                 method: _,
                 preset: _,
                 space: _,
                 inputs,
                 solver,
                 recolour,
                 output,
                 ..
             }| {
        let _: (Vec<InputConfig>, toml::Table, LookOptions) = (inputs, solver, recolour);
        let OutputConfig {
            dir,
            format,
            quality,
            photos,
            luts,
            mapped_points,
            checkpoint_seconds,
            ..
        } = output;
        let _: (PathBuf, Option<PhotoFormat>, u8, [bool; 3], f64) = (
            dir,
            format,
            quality,
            [photos, luts, mapped_points],
            checkpoint_seconds,
        );
    };

    let _ = |input: InputConfig| {
        let _: [Option<PathBuf>; 3] = [input.path, input.mask, input.change_mask];
        let _: (Option<f64>, Option<Kind>, Option<Vec<[f64; 2]>>) =
            (input.weight, input.kind, input.extent);
        let _: (Option<Vec<f64>>, Option<Vec<Vec<f64>>>) = (input.mean, input.covariance);
        let _ = TableOptions {
            columns: input.columns,
            weight_column: input.weight_column,
            decimal: input.decimal,
        };

        let _ = DensityOptions {
            extent: None,
            dark_on_light: input.dark_on_light,
            as_image: input.as_image,
        };
    };
    let _ = |job: Transfer| {
        let _: (Vec<PathBuf>, [PathBuf; 2], LookOptions) =
            (job.photos, [job.target, job.output], job.look);
        let _: [Option<PathBuf>; 4] = [job.mask, job.change_mask, job.target_mask, job.lut];
        let _: (Option<ColourSpace>, bool, Option<PhotoFormat>, u8, u64) =
            (job.space, job.shared_map, job.format, job.quality, job.seed);
    };

    let _ = |s: Settings| {
        let _: (Start, Loss, Optimiser) = (s.start, s.loss, s.optimiser);
        let _: &[bool] = &[
            s.stop_early,
            s.raw_step,
            s.fresh_atoms,
            s.adaptive_buffer,
            s.whiten,
            s.metropolis,
        ];

        let _: &[f64] = &[
            s.tolerance,
            s.step,
            s.step_decay,
            s.momentum,
            s.blur,
            s.highest_frequency,
        ];

        let _: &[f64] = &[s.start_learning_rate, s.learning_rate];
        let _: &[usize] = &[
            s.start_rounds,
            s.iterations,
            s.cooldown,
            s.pool,
            s.atoms,
            s.chains,
            s.grid,
        ];

        let _: &[usize] = &[
            s.transport_steps,
            s.transport_batch,
            s.grid_rounds,
            s.buffer,
            s.width,
            s.depth,
        ];

        let _: &[usize] = &[
            s.frequencies,
            s.start_steps,
            s.start_stages,
            s.fit_steps,
            s.fit_batch,
            s.langevin_steps,
        ];
    };

    let _ = (
        Bounds {
            lower: vec![0.0],
            upper: vec![1.0],
        },
        Diagnostics {
            objective: 0.0,
            residual: 0.0,
        },
        LookOptions {
            strength: 1.0,
            smoothness: 1.0,
            keep_luminance: false,
            filter: true,
        },
        Input {
            name: String::new(),
            weight: 1.0,
            measure: Measure::Cloud(cloud(1, [0.0])),
        },
        Provenance {
            space: None,
            inputs: vec![InputRecord {
                name: String::new(),
                weight: 1.0,
                distance: None,
            }],
            seed: 0,
            iterations: 0,
            converged: false,
            settings: serde_json::Value::Null,
        },
        Srgb([0.0; 3]),
        variants!(Backend: Cpu, Ndarray, Wgpu),
        variants!(PointFormat: Npy, Csv, Ply, Png),
        variants!(Decimal: Point, Comma),
    );
};
