//! What the release at a83b466 added, with the crates `frbary-core` and `frbary-photo`.

use frbary_core::colour::{Colour, ColourSpace, Srgb};
use frbary_core::formats::Tensors;
use frbary_core::formats::atomic::Pending;
use frbary_core::formats::checkpoint::{Fingerprint, Progress};
use frbary_core::numeric::lanes::Lanes;
use frbary_core::numeric::points::Points;
use frbary_core::numeric::seed::{Rng, Seed};
use frbary_core::{
    Cloud, Engine, Error, Gaps, Labelled, Lattice, MapFit, MapKind, MapOptions, MapVerdict, Method,
    Model, Part, Preset, Problem, Result, RowLabels, RowSample, Settings, ShapeCheck, Sinkhorn,
    Solver, Starting, State, Sweep, SweepMemory, TransportMap, Verdict,
};
use frbary_nn::formats::{self, Column, Header, Reading, Separator};
use frbary_nn::job::{
    self, Config, Event, InputConfig, Listener, Mode, Preview, Previewer, Proof, Route, Scale,
    Stabilise, Stage, Swatch, Transfer,
};
use frbary_photo::formats::PhotoFormat;
use frbary_photo::formats::clip::{Clip, ClipEncoding, Frame, Frames, Rewriting, Window};
use frbary_photo::formats::text::Text;
use frbary_photo::{
    Album, Layout, Lock, Look, LookOptions, Lut, Mask, Matching, Page, Palette, Photo, Recolourer,
    Regions, Stabiliser, Steadied, Study, SubjectFinder, Subjects, Survey, Thumbnail,
};
use image::{Rgb32FImage, RgbImage};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt::Debug;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[allow(unused_imports, reason = "the paths are what is pinned")]
use {
    frbary_core::ensure,
    frbary_core::formats::{
        Tensors as _,
        atomic::{check_outputs, write as _},
        checkpoint::write,
        parse_file,
    },
    frbary_core::numeric::{
        lanes::{LANES, load},
        points::squared_distance,
    },
    frbary_nn::{
        Part as _, Regions as _, RowLabels as _, ShapeCheck as _, Study as _, SubjectFinder as _,
        Subjects as _,
    },
    frbary_photo::formats::{
        KINDS_READ,
        picture::write_png,
        text::{encoding, guess},
    },
};

#[allow(clippy::type_complexity, reason = "the types are what is pinned")]
const _: fn() = || {
    signatures! {
        frbary_core::numeric::lanes::gather => fn(&[f32], &mut [Lanes]);
        Points::zeros => fn(usize, usize) -> Points;
        Points::values_mut => fn(&mut Points) -> &mut [f64];
        Points::append => fn(&mut Points, &[f64]);
        frbary_core::numeric::points::dot => fn(&[f32], &[f32]) -> f32;
        frbary_core::numeric::quantile::quantile => fn(Vec<(f32, f32)>, f32) -> f32;
        frbary_core::numeric::quantile::quantiles => fn(Vec<(f32, f32)>, [f32; 2]) -> [f32; 2];
        frbary_core::numeric::seed::normal => fn(&mut Rng) -> f32;
        frbary_core::numeric::seed::systematic => fn(&[f64], usize, Seed) -> Vec<usize>;
        frbary_core::colour::decode_gamma => fn(f32) -> f32;
        frbary_core::colour::encode_gamma => fn(f32) -> f32;
        frbary_core::colour::luma => fn(Colour) -> f32;
        ColourSpace::colours => fn(ColourSpace, &Points) -> Vec<Srgb>;
        ColourSpace::is_near => fn(ColourSpace, &[f64]) -> bool;
        frbary_core::formats::atomic::check_folder => fn(&Path) -> Result<()>;
        Pending::path => fn(&Pending) -> &Path;
        frbary_core::formats::atomic::resolve => fn(&Path) -> PathBuf;
        frbary_core::formats::checkpoint::read => fn(&Path) -> Result<(Fingerprint, Progress)>;
        Tensors::put32 => fn(&mut Tensors, &str, &[usize], &[f32]);
        Tensors::put64 => fn(&mut Tensors, &str, &[usize], &[f64]);
        Tensors::checksum => fn(&Tensors) -> String;
        Tensors::get => fn(&Tensors, &str, &[Option<usize>]) -> Result<(Vec<usize>, Vec<f64>)>;
        Tensors::exact => fn(&Tensors, &str, &[usize]) -> Result<Vec<f64>>;
        Tensors::has => fn(&Tensors, &str) -> bool;
        Tensors::from_bytes => fn(&[u8]) -> Result<(Tensors, String)>;
        frbary_core::formats::extension => fn(&Path) -> String;
        Problem::is_of_groups => fn(&Problem) -> bool;
        Problem::units => fn(&Problem) -> &[f64];
        RowLabels::new => fn(String) -> RowLabels;
        RowLabels::get => fn(&RowLabels, usize, usize) -> Option<&str>;
        RowLabels::split => fn(&RowLabels, &Problem, Settings, Seed, Engine) -> Result<(Model, Vec<Labelled>)>;
        Settings::sized => fn(Method, Preset, usize, usize) -> Settings;
        Solver::start_with => fn(&Solver<'static>, Option<MapFit>, &mut dyn FnMut(Starting<'_>)) -> Result<State>;
        Sweep::draft => fn(&Sweep<'static>, &[f64], &mut SweepMemory) -> Result<Model>;
        Sweep::run => fn(&Sweep<'static>, &[Vec<f64>], &mut dyn FnMut(usize)) -> Result<Vec<Model>>;
        frbary_core::fit_keeping_shares => fn(&Problem, Settings, Seed, Engine) -> Result<(Model, Problem)>;
        frbary_core::fit_maps => fn(&Problem, Settings, Seed, Engine, Option<MapFit>, &mut dyn FnMut(&MapFit)) -> Result<Model>;
        frbary_core::rows_sent_across => fn(&Problem, &Model) -> Option<(usize, f64)>;
        Gaps::can_tell => fn(&Gaps) -> bool;
        TransportMap::apply_from => fn(&TransportMap, &Points, usize, MapOptions) -> Result<Points>;
        Cloud::from_parts => fn(Points<f64>, Vec<f64>) -> Cloud;
        Cloud::normalised => fn(&Cloud) -> Cloud;
        Cloud::even => fn(Points<f64>) -> Cloud;
        Cloud::thin => fn(&Cloud, usize, Seed) -> Cloud;
        Cloud::draw => fn(&Cloud, usize, Seed) -> Points<f64>;
        Cloud::k_means => fn(&Cloud<f32>, usize) -> Cloud<f32>;
        Model::map_groups => fn(&Model, &Points, &[usize], usize, MapOptions) -> Result<Points>;
        Model::check_unlabelled => fn(&Model) -> Result<()>;
        Model::too_few_rows => fn(&Model) -> Option<&'static str>;
        Model::count_strays => fn(&Model, &Points) -> usize;
        Model::warn_of_strays => fn(usize, usize) -> Option<String>;
        Model::parts => fn(&Model) -> &[Part];
        Model::with_parts => fn(Model, Vec<Part>) -> Result<Model>;
        Model::shares => fn(&Model) -> Option<&Points>;
        Model::within => fn(&Model) -> Option<&str>;
        Model::with_density_of => fn(Model, Model) -> Result<Model>;
        Model::aligns_label => fn(&Model, usize, &str) -> bool;
        Model::map_within => fn(&Model, &Points, &[usize], &[&str], usize, MapOptions) -> Result<Points>;
        Model::has_density => fn(&Model) -> bool;
        Model::light => fn(&Model) -> &[f32];
        Model::set_light => fn(&mut Model, Vec<f32>);
        Part::new => fn(String, f64, Model) -> Part;
        RowSample::new => fn(&'static Model, usize, Seed) -> RowSample<'static>;
        RowSample::add => fn(&mut RowSample<'static>, &Points, Option<&[f64]>);
        RowSample::fit_map => fn(RowSample<'static>, &Engine, &mut dyn FnMut(usize, usize)) -> Result<TransportMap>;
        frbary_core::barycentric_projection => fn(&Cloud<f32>, &Cloud<f32>) -> Points<f32>;
        frbary_photo::formats::clip::is_animation => fn(&Path) -> bool;
        Frames::next_frame => for<'a> fn(&'a mut Frames<'static>) -> Result<Option<&'a mut Frame>>;
        Rewriting::destination => fn(&Path, &Path) -> Result<PathBuf>;
        Rewriting::new => fn(&'static Clip, &Path, &ClipEncoding, &Engine) -> Result<Rewriting<'static>>;
        Frame::thumbnail => fn(&Frame, Option<&Mask>) -> Result<Thumbnail>;
        Frame::sampled => fn(&Frame, Option<&Mask>, bool) -> Result<(Photo, Option<Mask>)>;
        Frame::whole => fn(&Frame) -> Window;
        Frame::size => fn(&Frame) -> (usize, usize);
        Frame::photo => fn(&Frame, usize) -> Result<Photo>;
        Frame::recolour => fn(&mut Frame, &Lut, &Window, Option<&Mask>) -> Result<()>;
        Clip::picture => fn(&Clip, &Frame, &Engine) -> Result<Window>;
        Clip::shows_same_as => fn(&Clip, &Clip, usize, &Engine) -> Result<bool>;
        Clip::frames => fn(&'static Clip, &'static Engine) -> Result<Frames<'static>>;
        Clip::open => fn(&Path, &Engine) -> Result<Clip>;
        frbary_photo::formats::clip::is_clip => fn(&Path) -> bool;
        frbary_photo::formats::picture::of_points => fn(&Points, Option<ColourSpace>, u32) -> RgbImage;
        frbary_photo::formats::picture::of_masses => fn(&Lattice, &[f64], u32) -> RgbImage;
        frbary_photo::formats::text::decode => fn(&[u8]) -> Text;
        PhotoFormat::looks_like_photo => fn(&Path) -> bool;
        frbary_photo::formats::left_out => fn(&str, &str) -> Error;
        Mask::check => fn(&Mask, &Photo) -> Result<()>;
        Mask::check_size => fn(&Mask, (usize, usize)) -> Result<()>;
        Photo::include_borders => fn(&mut Photo);
        Photo::reduced => fn(&Photo, usize) -> Photo;
        Photo::grey => fn(&Photo, usize) -> (f32, f32);
        Photo::thumbnail => fn(&Photo, usize) -> RgbImage;
        Photo::is_lossy_in => fn(&Photo, &Path, PhotoFormat) -> Result<bool>;
        Regions::from_photo => fn(&Photo, &str) -> Result<Regions>;
        Regions::from_numbers => fn(usize, usize, &[i64], &str) -> Result<Regions>;
        Regions::check => fn(&Regions, &Photo) -> Result<()>;
        Regions::read => fn(&Path) -> Result<Regions>;
        Album::graded => fn(&Album, usize, &Cloud, ColourSpace) -> Result<Cloud>;
        Album::light => fn(&Album) -> &[f32];
        Layout::new => fn(&Photo) -> Layout;
        Layout::differs_from => fn(&Layout, &Layout) -> bool;
        Look::flattened => fn(&Look) -> Look;
        Look::has_regions => fn(&Look) -> bool;
        Look::notes => fn(&Look) -> &[String];
        Look::picture_of_regions => fn(&Look, &Photo, usize) -> Option<RgbImage>;
        Look::is_idle => fn(&Look) -> bool;
        Lut::drafted => fn(Lut) -> Lut;
        Lut::missed => fn(&Lut) -> Option<f32>;
        Lut::spares_backdrop_of => fn(&Lut, &Photo) -> bool;
        Recolourer::to_palette => fn(Palette, LookOptions) -> Recolourer;
        Recolourer::to_page => fn(&Page, LookOptions) -> Result<Recolourer>;
        Recolourer::kept_at => fn(Recolourer, usize) -> Recolourer;
        Recolourer::by_regions => fn(&Regions, &Photo, &Regions, Option<&Mask>, Matching) -> Result<Recolourer>;
        Recolourer::by_subject => fn(&SubjectFinder, &[Study], Matching) -> Result<Recolourer>;
        Recolourer::by_subject_to_model => fn(&SubjectFinder, &Model, Seed, Matching) -> Result<Recolourer>;
        Recolourer::survey_page => fn(&Recolourer, &Page) -> Result<Survey>;
        Recolourer::survey_study => fn(&Recolourer, &Study) -> Result<Survey>;
        Recolourer::is_fixed => fn(&Recolourer) -> bool;
        Recolourer::of_scenes => fn(Recolourer, usize) -> Recolourer;
        Recolourer::look_of_scenes => fn(&Recolourer, &[Survey], usize) -> Result<Look>;
        Stabiliser::hold_to => fn(&mut Stabiliser, &Photo);
        Stabiliser::push => fn(&mut Stabiliser, Thumbnail);
        Stabiliser::shots => fn(&Stabiliser) -> Vec<Range<usize>>;
        Steadied::telling_frames => fn(&Steadied) -> Vec<usize>;
        SubjectFinder::check_weights => fn(&[u8]) -> Result<()>;
        SubjectFinder::new => fn(&[u8], &Engine) -> Result<SubjectFinder>;
        SubjectFinder::features => fn(&SubjectFinder, &Rgb32FImage) -> Result<Points<f32>>;
        SubjectFinder::study => fn(&SubjectFinder, &Photo, Option<&Mask>) -> Result<Study>;
        SubjectFinder::load => fn(&Path, &Engine) -> Result<SubjectFinder>;
        Subjects::new => fn(&[(Option<&Study>, f64)], ColourSpace, &Engine) -> Result<Subjects>;
        Subjects::reweigh => fn(&mut Subjects, &[f64]) -> Result<()>;
        Subjects::count => fn(&Subjects) -> usize;
        Subjects::features => fn(&Subjects, usize) -> &Points<f32>;
        Subjects::colours => fn(&Subjects, usize, usize) -> Option<&Cloud>;
        Subjects::share => fn(&Subjects, usize) -> f64;
        Subjects::look => fn(&Subjects, usize, &[Palette], &Palette, LookOptions) -> Result<Look>;
        Survey::of_palette => fn(&Photo, ColourSpace, Option<&Mask>) -> Result<Survey>;
        Survey::without_view => fn(Survey) -> Survey;
        Thumbnail::new => fn(&Photo, Option<&Mask>) -> Result<Thumbnail>;
        Thumbnail::mean => fn(&Thumbnail) -> Colour;
        frbary_photo::tint => fn(usize) -> Srgb;
        formats::is_parquet => fn(&Path) -> bool;
        job::solve_within => fn(Problem, RowLabels, &Config, &Engine, Listener) -> Result<Model>;
        Preview::picture => fn(&Preview, Scale) -> Result<Vec<u8>>;
        Preview::swatch => fn(&Preview) -> Result<Swatch>;
        Preview::has_regions => fn(&Preview) -> bool;
        Preview::regions => fn(&Preview) -> Result<Vec<u8>>;
        Previewer::average => fn(&mut Previewer, (&[Arc<Proof>], usize), &[f64], Mode, &Engine, Listener, &mut dyn FnMut(usize, Preview)) -> Result<Vec<Swatch>>;
        Previewer::transfer => fn(&mut Previewer, (&[Arc<Proof>], usize), &Arc<Proof>, Mode, &Engine, Listener, &mut dyn FnMut(usize, Preview)) -> Result<()>;
        Previewer::new => fn(Engine, Option<PathBuf>) -> Previewer;
        Proof::open => fn(&Path) -> Result<Proof>;
        Proof::name => fn(&Proof) -> &Path;
        Proof::size => fn(&Proof) -> (usize, usize);
        Proof::warnings => fn(&Proof) -> Vec<String>;
        Proof::check_unchanged => fn(&Proof) -> Result<()>;
        Proof::picture => fn(&Proof, Scale) -> Result<Vec<u8>>;
        Proof::swatch => fn(&Proof) -> Result<Swatch>;
        job::subject_weights => fn(&Engine, Listener) -> Result<PathBuf>;
    }

    signatures! {
        Starting::Maps => fn(&'static MapFit) -> Starting<'static>;
        Starting::Envelope => fn(usize, usize) -> Starting<'static>;
        Starting::Network => fn(usize) -> Starting<'static>;
        Event::SentAcross => fn(String) -> Event<'static>;
        Event::SubjectsMixed => fn(&'static Path) -> Event<'static>;
        Event::Fetching => fn(String) -> Event<'static>;
        Route::Within => fn(&'static [usize], &'static [&'static str]) -> Route<'static>;
    }

    let _ = (
        (MapKind::Neural, Lock::Picture, Stage::Fetching),
        (Header::Present, Header::Line),
        [Mode::Palette, Mode::BySubject, Mode::Natural],
        [Scale::Tile, Scale::Screen, Scale::Full],
        (SubjectFinder::WEIGHTS_BYTES, SubjectFinder::WEIGHTS_SHA256),
    );
    let _ = |progress: Progress| match progress {
        Progress::Maps(_) | Progress::Descent(_) => (),
    };
    let _ = |problem, method, settings, seed, engine| Sweep {
        problem,
        method,
        settings,
        seed,
        engine,
    };
    let _ = Sinkhorn {
        entropy: 1.0,
        penalty: 1.0,
        rounds: 1,
    };
    let _ = Text {
        content: String::new(),
        guessed_at: Some(1),
    };

    fields! {
        Labelled { name: String, share: f64, problem: Problem, is_remainder: bool }
        Settings { map_batch: usize, map_width: usize, thorough_maps: bool, envelope_steps: usize,
            envelope_width: usize }
        MapFit { step: usize, end: usize }
        MapVerdict { tree_score: Option<f64> }
        Part { name: String, share: f64, model: Model, features: Option<Points<f32>> }
        ShapeCheck { accuracy: Option<f64>, allowed: f64 }
        Verdict { shape: Option<ShapeCheck> }
        Rewriting { losses: Vec<String> }
        Clip { path: PathBuf, rate: f32, length: usize }
        Reading { within: Option<Column>, header: Option<Header>, separator: Option<Separator> }
        Config { keep_shares: bool, by_subject: bool, subject_weights: Option<PathBuf> }
        InputConfig { within: Option<Column>, header: Option<Header>, separator: Option<Separator> }
        Swatch { url: String, tint: Option<[u8; 3]> }
        Stabilise { picture: Option<PathBuf> }
        Transfer { by_subject: bool, subject_weights: Option<PathBuf>, regions: Option<PathBuf>,
            target_regions: Option<PathBuf> }
    }

    traits!([Default]: Tensors, SweepMemory);
    traits!([Clone + Debug]: Labelled, Regions, Layout, Study, SubjectFinder, Subjects);
    traits!([Clone + Debug + Default]: RowLabels);
    traits!([Clone + Debug + DeserializeOwned + Serialize]: MapFit);
    traits!([Clone + Debug + PartialEq]: Part, Window);
    traits!([Clone + Copy + Debug + DeserializeOwned + PartialEq + Serialize]: ShapeCheck);
    traits!([Clone + Copy + Debug]: Sinkhorn);
    traits!([Clone + Copy + Debug + DeserializeOwned + Eq + PartialEq + Serialize]: Header, Separator);
    traits!([Clone + Copy + Debug + DeserializeOwned + Eq + PartialEq]: Mode, Scale);
    traits!([Clone + Debug + Serialize]: Swatch);
};
