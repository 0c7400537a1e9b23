//! Turning arguments into library calls. Only this module and its children print.

mod arguments;
mod console;
mod inspect;
mod signals;

use arguments::{
    Average, Backend, Cli, Command, Density, Held, Run, Sample, Stabilise, Transfer, Weight,
};
use clap::{CommandFactory, Parser};
use console::Console;
use frbary_nn::formats::{self, PointFormat, check_outputs};
use frbary_nn::job::{self, Config, Event, InputConfig, Weighing};
use frbary_nn::{Bounds, Engine, Error, Lattice, Model, PhotoFormat, Result, Seed};
use signals::interruptible;
use std::io::{ErrorKind, Write};
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Mutex;

pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let mut console = Console::new(cli.quiet);
    // A decoder's panic becomes its file's error, so the hook only remembers what it would print.
    static PANIC: Mutex<String> = Mutex::new(String::new());
    std::panic::set_hook(Box::new(|info| {
        PANIC
            .lock()
            .iter_mut()
            .for_each(|last| **last = info.to_string())
    }));

    let outcome = std::panic::catch_unwind(AssertUnwindSafe(|| run(cli, &mut console)));
    let Ok(outcome) = outcome else {
        console.line(&format!(
            "error: a fault in frbary-nn itself: {}",
            PANIC.lock().map(|last| last.clone()).unwrap_or_default()
        ));
        return ExitCode::from(101);
    };

    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(Error::Io { source, .. }) if source.kind() == ErrorKind::BrokenPipe => {
            ExitCode::SUCCESS
        }
        Err(Error::Cancelled) => {
            console.line("interrupted");
            ExitCode::from(130)
        }
        Err(error) => {
            console.show(Event::Failed(&error));
            ExitCode::FAILURE
        }
    }
}

fn print(text: &[u8]) -> Result<()> {
    std::io::stdout()
        .write_all(text)
        .map_err(|source| Error::Io {
            path: "standard output".into(),
            source,
        })
}

fn run(cli: Cli, console: &mut Console) -> Result<()> {
    if let Some(threads) = cli.threads {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.into())
            .build_global()
            .map_err(|error| Error::Invalid(format!("cannot start {threads} threads: {error}")))?;
    }

    let engine = match cli.backend {
        Backend::Cpu => Ok(Engine::default()),
        Backend::Flex => Ok(Engine::default().through_burn()),
        Backend::Ndarray => Engine::new(frbary_nn::Backend::Ndarray),
        Backend::Wgpu => Engine::new(frbary_nn::Backend::Wgpu),
    };
    let engine = engine.map_err(|error| {
        Error::Invalid(
            error
                .to_string()
                .replace("the Cargo feature ", "--features "),
        )
    })?;

    match cli.command {
        Command::Train { config, run } => train(Config::load(&config)?, &run, &engine, console)
            .map_err(|error| error.in_file(&config)),
        Command::Average(arguments) => average(arguments, &engine, console),
        Command::Sample(arguments) => sample(&arguments, &engine, console),
        Command::Transfer(arguments) => transfer(arguments, &engine, console),
        Command::Stabilise(arguments) => stabilise(arguments, &engine, console),
        Command::Density(arguments) => density(arguments, &engine, console),
        Command::Map {
            points,
            to,
            input,
            by,
            within,
            output,
            strength,
            split_ties,
            seed,
            table,
        } => {
            check_outputs([&*points, &*to], [&*output])?;
            let mut job = job::Map::new(points, output);
            job.reading = table.reading(by);
            job.reading.within = within;
            job.input = input;
            job.seed = Seed(seed);
            job.options.strength = strength;
            job.options.split_ties = split_ties.then_some(job.seed);
            job.options.check()?;
            job.run(&Model::load(&to)?, &interruptible(&engine), &mut |event| {
                console.show(event)
            })
            .map_err(|error| error.in_file(&to))
        }
        Command::Inspect { model, json } => {
            let loaded = Model::load(&model)?;
            let text = match json {
                true => inspect::json(&loaded, formats::model_version(&model)?, &engine),
                false => inspect::describe(&loaded, &engine),
            };
            print(text.as_bytes())
        }
        Command::Init { files, output } => {
            init(&job::expand_folders(&files)?, output.as_deref(), console)
        }
        Command::Notices => print(include_bytes!("../../NOTICES.txt")),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "frbary-nn", &mut script);
            print(&script)
        }
    }
}

fn train(mut config: Config, run: &Run, engine: &Engine, console: &mut Console) -> Result<()> {
    config.seed = run.seed.unwrap_or(config.seed);
    config.preset = run.preset.unwrap_or(config.preset);
    config.method = run.method.unwrap_or(config.method);
    config.maps_only |= run.maps_only;
    config.keep_shares |= run.keep_shares;
    if let Some(kind) = run.maps {
        config
            .solver
            .insert("maps".into(), format!("{kind:?}").to_lowercase().into());
    }
    let model = job::train(&config, engine, run.resume, &mut |event| {
        console.show(event)
    })?;

    if let Some(maps) = model.describe_maps() {
        console.note(&maps);
    }
    if let Some(caveat) = model.too_few_rows() {
        console.note(caveat);
    } else if model.provenance().converged && !config.maps_only {
        console.note(&format!(
            "converged in {} steps",
            model.provenance().iterations
        ));
    }
    Ok(())
}

fn average(
    Average {
        files,
        output,
        weights,
        standardise,
        by,
        within,
        run,
        recolouring,
        table,
    }: Average,
    engine: &Engine,
    console: &mut Console,
) -> Result<()> {
    let listing = job::Listing::new(&files, recolouring.recursive, Some(&output))?;
    listing.report(&mut |event| console.show(event));
    let files = listing.photos;
    let table = table.reading(by);
    let are_by_size = weights == [Weight::Size];
    let number = |weight: Weight| match weight {
        Weight::Given(number) => Ok(number),
        Weight::Size => Err(Error::Invalid(
            "--weights takes numbers, or \"size\" alone".into(),
        )),
    };
    let weights: Vec<f64> = weights
        .into_iter()
        .filter(|_| !are_by_size)
        .map(number)
        .collect::<Result<_>>()?;
    let are_for_groups = table.by.is_some() && files.len() == 1;
    if !are_for_groups && !weights.is_empty() && weights.len() != files.len() {
        return Err(Error::Invalid(format!(
            "--weights has {} values for {} files",
            weights.len(),
            files.len()
        )));
    }

    let mut config = Config::default();
    for (index, (file, subfolder)) in files.into_iter().enumerate() {
        let mut input = InputConfig::file(file);
        input.subfolder = subfolder;
        if are_for_groups {
            input.group_weights.clone_from(&weights);
        } else {
            input.weight = weights.get(index).copied();
        }
        input.columns.clone_from(&table.options.columns);
        input.weight_column.clone_from(&table.options.weight_column);
        input.decimal = table.options.decimal;
        input.by.clone_from(&table.by);
        input.within.clone_from(&within);
        input.header = table.header;
        input.separator = table.separator;
        input.skip_missing = table.skip_missing;
        config.inputs.push(input);
    }
    config.recolour = recolouring.look();
    config.space = recolouring.space.unwrap_or_default();
    config.output.dir = output;
    config.output.format = recolouring.format;
    config.output.quality = recolouring.quality.unwrap_or(config.output.quality);
    config.output.lossy = recolouring.quality.is_some();
    config.standardise = standardise;
    if are_by_size {
        config.weights = Weighing::Size;
    }
    config.natural = recolouring.natural;
    config.by_subject = recolouring.by_subject;
    config.subject_weights = recolouring.subject_weights;
    config.include_borders = recolouring.include_borders;
    train(config, &run, engine, console)
}

/// The model at `path`, or its part of this `label`. It must have a density.
fn load_density(path: &Path, label: Option<&str>) -> Result<Model> {
    let mut model = Model::load(path)?;
    if let Some(label) = label {
        let names = Vec::from_iter(model.parts().iter().map(|part| part.name.as_str()));
        let place = names.iter().position(|&name| name == label);
        let place = place.ok_or_else(|| {
            Error::file(
                path,
                format!("it has no label {label:?}; its labels are {names:?}"),
            )
        })?;
        model = model.parts()[place].model.clone();
    }
    model.check_density().map_err(|error| error.in_file(path))?;
    Ok(model)
}

fn sample(arguments: &Sample, engine: &Engine, console: &mut Console) -> Result<()> {
    let output = &arguments.output;
    let count = arguments.count as usize;
    let to_file = output != Path::new("-");
    let is_parquet = arguments.format.is_none() && formats::is_parquet(output);
    let format = match arguments.format {
        Some(format) => format,
        None if to_file && !is_parquet => PointFormat::of(output)?,
        None => PointFormat::Csv,
    };

    if arguments.headings && format != PointFormat::Csv {
        return Err(Error::Invalid("--headings needs CSV output".into()));
    }
    check_outputs([&*arguments.model], [&**output])?;
    let mut model = load_density(&arguments.model, arguments.label.as_deref())?;
    model.tune_sampler(arguments.metropolis, arguments.steps);
    let mut done = 0;
    let blocks = model
        .samples(count, Seed(arguments.seed), engine)
        .inspect(|block| {
            done += block.len();
            if to_file && block.len() < count {
                console.progress("sampling", done, count);
            }
        });
    if arguments.headings || is_parquet {
        let name = |axis: usize| {
            model
                .columns()
                .get(axis)
                .cloned()
                .unwrap_or_else(|| format!("x{}", axis + 1))
        };
        formats::write_headed_points(
            output,
            &(0..model.dim()).map(name).collect::<Vec<_>>(),
            blocks,
        )?;
    } else {
        formats::write_points(
            output,
            format,
            (count, model.dim()),
            model.provenance().space,
            blocks,
        )?;
    }

    if to_file {
        console.show(Event::Wrote(output));
    }
    Ok(())
}

fn transfer(arguments: Transfer, engine: &Engine, console: &mut Console) -> Result<()> {
    let mut job = job::Transfer::new(
        arguments.photos,
        arguments.to,
        arguments.output.unwrap_or_default(),
    );
    job.before = arguments.before;
    job.hald = (arguments.hald || arguments.no_hald).then_some(arguments.hald);
    let recolouring = arguments.recolouring;
    job.look = recolouring.look();
    job.space = recolouring.space;
    job.format = recolouring.format;
    job.quality = recolouring.quality.unwrap_or(job.quality);
    job.lossy = recolouring.quality.is_some();
    job.recursive = recolouring.recursive;
    job.mask = arguments.mask;
    job.change_mask = arguments.change_mask;
    job.target_mask = arguments.target_mask;
    job.shared_map = arguments.shared_map;
    job.lut = arguments.lut;
    job.seed = arguments.seed;
    job.natural = recolouring.natural;
    job.by_subject = recolouring.by_subject;
    job.subject_weights = recolouring.subject_weights;
    job.regions = arguments.regions;
    job.target_regions = arguments.target_regions;
    job.include_borders = recolouring.include_borders;
    job.encoding = arguments.encoding.into();
    console.target_is_one_photo = PhotoFormat::of(&job.target).is_ok();
    let engine = if job.has_clips() {
        interruptible(engine)
    } else {
        engine.clone()
    };
    job.run(&engine, &mut |event| console.show(event))
}

fn stabilise(arguments: Stabilise, engine: &Engine, console: &mut Console) -> Result<()> {
    let mut job = job::Stabilise::new(arguments.source, arguments.output);
    job.options.window = arguments.window;
    match arguments.lock {
        Some(Held::Own(lock)) => job.options.lock = Some(lock),
        Some(Held::Picture(path)) => job.picture = Some(path),
        None => {}
    }
    job.options.strength = arguments.strength;
    job.mask = arguments.mask;
    job.report = arguments.report;
    job.format = arguments.format;
    job.quality = arguments.quality;
    job.encoding = arguments.encoding.into();
    job.run(&interruptible(engine), &mut |event| console.show(event))
        .map(drop)
}

fn density(
    Density {
        model: path,
        at,
        grid,
        extent,
        label,
        output,
        table,
    }: Density,
    engine: &Engine,
    console: &mut Console,
) -> Result<()> {
    check_outputs(at.as_deref().into_iter().chain([&*path]), [&*output])?;
    let model = load_density(&path, label.as_deref())?;
    if let Some(at) = at {
        let table = job::read_for(&model, &at, &table.reading(None), &mut |event| {
            console.show(event)
        })?;

        let values = model
            .log_density(table.points(), engine)
            .map_err(|error| error.in_file(&at))?;
        formats::write_values(&output, &table.spread(&values))?;
    } else {
        let side = |first: usize| extent.iter().skip(first).step_by(2).copied().collect();
        let bounds = if extent.is_empty() {
            model.bounds()
        } else {
            Bounds {
                lower: side(0),
                upper: side(1),
            }
        };

        let lattice = Lattice::new(bounds, vec![grid.unwrap_or_default(); model.dim()])?;
        formats::write_density_grid(
            &output,
            &lattice,
            &model.log_density(&lattice.centres(), engine)?,
        )?;
    }
    console.show(Event::Wrote(&output));
    Ok(())
}

fn init(files: &[PathBuf], output: Option<&Path>, console: &mut Console) -> Result<()> {
    let text = job::template(
        files,
        output.and_then(Path::parent).unwrap_or(Path::new("")),
    )?;
    let Some(path) = output else {
        return print(text.as_bytes());
    };
    std::fs::File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .map_err(|source| Error::Io {
            path: path.into(),
            source,
        })?;
    console.show(Event::Wrote(path));
    Ok(())
}
