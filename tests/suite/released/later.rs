//! What the second and third releases added to the library.

use frbary_nn::formats::{self, ClipEncoding, Column, Reading, Table, TableOptions};
use frbary_nn::job::{
    self, AlbumPhoto, Config, Event, InputConfig, Listener, Listing, Map, OutputConfig, Route,
    Stabilise, Stage, Transfer, Weighing,
};
use frbary_nn::{
    Album, Batch, Cancel, Cloud, ColourSpace, Edit, Engine, Error, Evidence, FrozenLook, Gaps,
    Grid, Learnt, Lock, Look, LookOptions, Lut, MapKind, MapOptions, MapVerdict, Mask, Matching,
    Measure, Method, Model, Page, Photo, PhotoFormat, Pixels, Points, Preset, Problem, Profile,
    Recolourer, Result, Samples, Seed, Settings, Solver, Stabiliser, Start, State, Steadied,
    SteadyOptions, Survey, TransportMap, Verdict, distance_between,
};
use serde::{Serialize, de::DeserializeOwned};
use std::fmt::{Debug, Display};
use std::ops::Range;
use std::path::{Path, PathBuf};

#[allow(clippy::type_complexity, reason = "the types are what is pinned")]
#[allow(deprecated, reason = "what was released must keep working")]
const _: fn() = || {
    signatures! {
        Mask::from_photo => fn(&Photo, &str) -> Mask;
        Mask::size => fn(&Mask) -> (usize, usize);
        Mask::levels => fn(&Mask) -> &[u8];
        Photo::ignore_borders => fn(&mut Photo);
        Photo::has_backdrop => fn(&Photo) -> bool;
        Photo::is_blank => fn(&Photo) -> bool;
        Photo::from_pixels => fn(usize, usize, Pixels) -> Result<Photo>;
        Photo::with_profile => fn(Photo, Profile) -> Photo;
        Photo::channels => fn(&Photo) -> usize;
        Photo::pixels => fn(&Photo) -> &Pixels;
        Photo::grey_pixels => fn(&Photo) -> Pixels;
        Photo::into_pixels => fn(Photo) -> Pixels;
        Photo::save => fn(&Photo, &Path, PhotoFormat, Option<u8>) -> Result<Vec<String>>;
        Profile::from_icc => fn(&[u8]) -> Result<Profile>;
        Profile::icc => fn(&Profile) -> Vec<u8>;
        formats::model_version => fn(&Path) -> Result<u32>;
        formats::write_headed_points => fn(&Path, &[String], Samples<'static>) -> Result<()>;
        Table::read => fn(&Path, &Reading) -> Result<Table>;
        Table::align => fn(&mut Table, &[String]) -> Result<()>;
        Table::headings => fn(&Table) -> &[String];
        Table::points => fn(&Table) -> &Points;
        Table::warnings => fn(&Table) -> &[String];
        Table::cloud => fn(&Table) -> Result<Cloud>;
        Table::cloud_of => fn(&Table, &[usize]) -> Result<Cloud>;
        Table::groups => fn(&Table) -> Result<Vec<(&str, Vec<usize>)>>;
        Table::spread => fn(&Table, &[f64]) -> Vec<f64>;
        Table::write_moved => fn(&Table, &Path, &Points, Option<ColourSpace>) -> Result<()>;
        Map::run => fn(&Map, &Model, &Engine, Listener) -> Result<()>;
        job::move_points => fn(&Model, &Points, Route, MapOptions, &Engine, Listener) -> Result<Points>;
        job::read_for => fn(&Model, &Path, &Reading, Listener) -> Result<Table>;
        Listing::new => fn(&[PathBuf], bool, Option<&Path>) -> Result<Listing>;
        Listing::report => fn(&Listing, Listener);
        job::card => fn(&Model, &Engine) -> Result<String>;
        AlbumPhoto::new => fn(String, Photo) -> AlbumPhoto;
        job::average => fn(&mut [AlbumPhoto], &Config, &Engine, Listener) -> Result<Model>;
        job::solve => fn(Problem, &Config, &Engine, Listener) -> Result<Model>;
        job::solve_each => fn(Problem, &[Vec<f64>], &Config, &Engine, Listener) -> Result<Vec<Model>>;
        Stabilise::new => fn(PathBuf, PathBuf) -> Stabilise;
        Stabilise::run => fn(&Stabilise, &Engine, Listener) -> Result<Steadied>;
        Transfer::has_clips => fn(&Transfer) -> bool;
        Cancel::cancel => fn(&Cancel);
        Engine::through_burn => fn(Engine) -> Engine;
        Engine::with_cancel => fn(Engine, Cancel) -> Engine;
        Engine::proceed => fn(&Engine) -> Result<()>;
        Problem::with_columns => fn(Problem, Vec<String>) -> Result<Problem>;
        Problem::of_groups => fn(Problem) -> Problem;
        Problem::columns => fn(&Problem) -> &[String];
        Problem::standardised => fn(Problem) -> Result<Problem>;
        Problem::faint_axes => fn(&Problem) -> Vec<usize>;
        Settings::starting_from => fn(Settings, Start) -> Settings;
        Solver::try_finish => fn(&Solver<'static>, State) -> Result<Model>;
        Gaps::passes => fn(&Gaps) -> bool;
        Gaps::is_held_by_ties => fn(&Gaps) -> bool;
        MapOptions::check => fn(&MapOptions) -> Result<()>;
        TransportMap::apply_with => fn(&TransportMap, &Points, MapOptions) -> Result<Points>;
        Grid::shape => fn(&Grid) -> Vec<usize>;
        Grid::axes => fn(&Grid) -> Vec<Vec<f64>>;
        Model::grid => fn(&Model) -> Option<Grid>;
        Model::to_measure => fn(&Model, Seed, &Engine) -> Result<Measure>;
        Model::quantise => fn(&Model, usize, Seed, &Engine) -> Result<Cloud>;
        Model::input_named => fn(&Model, &str) -> Result<usize>;
        Model::map_of => fn(&Model, usize) -> Result<&TransportMap>;
        Model::map_verdict => fn(&Model, usize) -> Option<&MapVerdict>;
        Model::describe_maps => fn(&Model) -> Option<String>;
        Model::strays => fn(&Model, &Points) -> Option<String>;
        Model::fit_map => fn(&Model, &Cloud, Seed, &Engine, &mut dyn FnMut(usize, usize)) -> Result<TransportMap>;
        Model::check_density => fn(&Model) -> Result<()>;
        Model::columns => fn(&Model) -> &[String];
        Model::describe => fn(&Model) -> serde_json::Value;
        Model::verdict => fn(&Model) -> Option<&Verdict>;
        Verdict::passes => fn(&Verdict) -> bool;
        Verdict::density_passes => fn(&Verdict) -> bool;
        Album::new => fn(&[(Page, f64)], LookOptions, &Engine) -> Result<Album>;
        Album::looks => fn(&Album) -> &[Look];
        Batch::looks => fn(&mut Batch<'static>, &[Survey], &Engine) -> Result<Vec<Look>>;
        Edit::new => fn(&Photo, &Photo) -> Result<Edit>;
        FrozenLook::new => fn(&Look) -> Result<FrozenLook>;
        FrozenLook::learnt => fn(&Learnt, LookOptions) -> Result<FrozenLook>;
        FrozenLook::steady => fn(FrozenLook) -> FrozenLook;
        FrozenLook::lut => fn(&FrozenLook) -> &Lut;
        FrozenLook::evidence => fn(&FrozenLook) -> Option<Evidence>;
        FrozenLook::missed => fn(&FrozenLook) -> Option<f32>;
        FrozenLook::coverage => fn(&FrozenLook, &Photo) -> Option<f32>;
        FrozenLook::to_bytes => fn(&FrozenLook) -> Result<Vec<u8>>;
        FrozenLook::from_bytes => fn(&[u8]) -> Result<FrozenLook>;
        Learnt::new => fn(&[Edit]) -> Result<Learnt>;
        Learnt::edited => fn(&Learnt) -> f32;
        Learnt::missed => fn(&Learnt) -> f32;
        Learnt::warning => fn(&Learnt) -> Option<String>;
        Learnt::coverage => fn(&Learnt, &Photo) -> f32;
        Look::evidence => fn(&Look) -> Option<Evidence>;
        Look::is_held_back => fn(&Look) -> bool;
        Look::moves_skin => fn(&Look) -> bool;
        Lut::read => fn(&Path) -> Result<Lut>;
        Lut::from_hald => fn(&Photo) -> Option<Lut>;
        Lut::as_hald => fn(&Photo) -> Result<Lut>;
        Page::new => fn(&Photo, Option<&Mask>) -> Result<Page>;
        Recolourer::to_photo => fn(&Photo, Option<&Mask>, Matching) -> Result<Recolourer>;
        Recolourer::to_all => fn(Vec<Recolourer>) -> Result<Recolourer>;
        Recolourer::to_model => fn(&Model, Seed, &Engine, Matching) -> Result<Recolourer>;
        Recolourer::through => fn(Lut, LookOptions) -> Recolourer;
        Recolourer::learnt => fn(&Learnt, LookOptions) -> Recolourer;
        Recolourer::survey => fn(&Recolourer, &Photo, Option<&Mask>) -> Result<Survey>;
        Recolourer::look => fn(&Recolourer, &[Survey]) -> Result<Look>;
        Recolourer::batch => fn(&Recolourer) -> Batch<'_>;
        Recolourer::recolour => fn(&Recolourer, &mut Photo, Option<&Mask>, Option<&Mask>) -> Result<Look>;
        Stabiliser::new => fn(SteadyOptions) -> Result<Stabiliser>;
        Stabiliser::watch => fn(&mut Stabiliser, &Photo, Option<&Mask>) -> Result<()>;
        Stabiliser::finish => fn(Stabiliser, f32) -> Result<Steadied>;
        Steadied::shots => fn(&Steadied) -> &[Range<usize>];
        Steadied::lone_frames => fn(&Steadied) -> &[usize];
        Steadied::look => fn(&Steadied, usize) -> Look;
        Steadied::warnings => fn(&Steadied) -> Vec<String>;
        SteadyOptions::check => fn(&SteadyOptions) -> Result<()>;
        distance_between => fn(&Measure, &Measure, &Engine) -> Result<f64>;
        Map::new => fn(PathBuf, PathBuf) -> Map;
        Reading::from => fn(TableOptions) -> Reading;
    }

    signatures! {
        Route::Input => fn(usize) -> Route<'static>;
        Route::Groups => fn(&'static [usize]) -> Route<'static>;
        Route::Fitted => fn(&'static Cloud, Seed) -> Route<'static>;
        Event::TiesKept => fn(String) -> Event<'static>;
        Event::Note => fn(String) -> Event<'static>;
        Event::SkinMoved => fn(&'static Path) -> Event<'static>;
        Event::HeldBack => fn(&'static Path) -> Event<'static>;
        Event::TakenForTable => fn(&'static Path) -> Event<'static>;
        Event::Matched => fn(&'static Path, Evidence) -> Event<'static>;
        Pixels::Eight => fn(Vec<u8>) -> Pixels;
        Pixels::Sixteen => fn(Vec<u16>) -> Pixels;
        Pixels::Float => fn(Vec<f32>) -> Pixels;
        Lock::Frame => fn(usize) -> Lock;
    }

    let _ = (
        Error::Cancelled,
        [Lock::First, Lock::Ends],
        [Weighing::Equal, Weighing::Size],
        [Stage::Mapping, Stage::Watching, Stage::Barycenters],
        [
            MapKind::Linear,
            MapKind::Columns,
            MapKind::Mixture,
            MapKind::Cells,
            MapKind::Ridges,
        ],
        [
            Evidence::SharedContent,
            Evidence::SimilarPalettes,
            Evidence::LightAndTone,
        ],
        [
            Evidence::OtherPhotos,
            Evidence::ManyPhotos,
            Evidence::MaskedRegions,
        ],
    );

    fields! {
        ClipEncoding { codec: Option<String>, crf: Option<u8> }
        Reading { options: TableOptions, by: Option<Column>, skip_missing: bool, expected: Vec<String>,
            keep_text: bool }
        Config { seed: u64, method: Method, preset: Preset, space: ColourSpace, standardise: bool,
            weights: Weighing, maps_only: bool, natural: bool, include_borders: bool }
        InputConfig { subfolder: PathBuf, by: Option<Column>, group_weights: Vec<f64>, skip_missing: bool }
        OutputConfig { lossy: bool }
        Map { source: PathBuf, reading: Reading, input: Option<String>, output: PathBuf,
            seed: Seed, options: MapOptions }
        Listing { photos: Vec<(PathBuf, PathBuf)>, skipped: Vec<PathBuf> }
        AlbumPhoto { name: String, photo: Photo, weight: f64, mask: Option<Mask>,
            change_mask: Option<Mask> }
        Stabilise { source: PathBuf, output: PathBuf, options: SteadyOptions, mask: Option<PathBuf>,
            report: Option<PathBuf>, encoding: ClipEncoding, format: Option<PhotoFormat>,
            quality: Option<u8> }
        Transfer { hald: Option<bool>, before: Option<PathBuf>, lossy: bool, recursive: bool,
            natural: bool, include_borders: bool, encoding: ClipEncoding }
        Settings { maps: Option<MapKind>, map_steps: usize }
        Gaps { before: f64, after: f64, with_ties: f64, tied_column: usize, noise_floor: f64,
            allowed: f64 }
        MapOptions { strength: f64, split_ties: Option<Seed> }
        MapVerdict { kind: MapKind, then_columns: bool, gaps: Option<Gaps> }
        Grid { masses: Vec<f64>, edges: Vec<Vec<f64>> }
        Verdict { displacement: f64, noise_floor: f64, allowed: f64, mean_error: f64,
            mean_allowed: f64, kept_start: bool, maps_pass: bool }
        Matching { look: LookOptions, natural: bool, space: Option<ColourSpace> }
        SteadyOptions { window: f32, lock: Option<Lock>, strength: f32 }
    }

    traits!([Sized]: Stabiliser);
    traits!([Clone]: AlbumPhoto);
    traits!([Debug]: Event<'static>, Batch<'static>);
    traits!([Clone + Debug]: Table, Map, Stabilise, Album, Edit, FrozenLook, Page, Recolourer, Survey);
    traits!([Clone + Debug + Display]: Learnt, Steadied);
    traits!([Clone + Debug + Default]: Profile, Listing, Cancel, ClipEncoding, Reading);
    traits!([Clone + Debug + PartialEq]: TransportMap, Grid, Pixels, ClipEncoding);
    traits!([Copy + Debug]: Route<'static>);
    traits!([Copy + Debug + Default + PartialEq]: MapOptions, Matching, SteadyOptions, Weighing);
    traits!([Copy + Debug + PartialEq + Serialize + DeserializeOwned]: Gaps, MapVerdict, Verdict, MapKind, Evidence);
    traits!([Display]: MapVerdict, Verdict, MapKind, Evidence);
    traits!([Eq]: Reading, Weighing, Lock, MapKind, Evidence);
    traits!([Copy + Debug]: Lock);
    traits!([DeserializeOwned]: Weighing);
    traits!([clap::ValueEnum]: MapKind);
    traits!([Iterator<Item = Points>]: Samples<'static>);
};
