//! Turning arguments into library calls. Only this module and its children print.

mod arguments;
mod console;
mod inspect;
mod jobs;
mod open;
mod shell;
mod signals;

use crate::formats::{self, PointFormat, check_outputs};
use crate::job::{self, Config, Event};
use crate::{Bounds, Engine, Error, Lattice, Model, PhotoFormat, Result, Seed};
use arguments::{Average, Backend, Cli, Command, Density, Held, Open, Sample, Stabilise, Transfer};
use clap::{CommandFactory, Parser};
use console::Console;
use signals::interruptible;
use std::ffi::OsString;
use std::io::{ErrorKind, IsTerminal, Write};
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

/// A double click starts the program by its whole path, in a terminal of its own, with no arguments.
fn is_double_click(words: &[OsString]) -> bool {
    matches!(words, [program] if Path::new(program).is_absolute())
        && std::io::stdin().is_terminal()
        && std::io::stdout().is_terminal()
}

/// Runs a command line, whose first word is the program. Returns the exit status.
pub fn main(mut words: Vec<OsString>) -> u8 {
    if is_double_click(&words) {
        Console::new(false).note("opening the page; frbary-nn --help lists the other commands");
        words.push("open".into());
    }
    let cli = Cli::parse_from(words);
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
        return 101;
    };

    match outcome {
        Ok(()) => 0,
        Err(Error::Io { source, .. }) if source.kind() == ErrorKind::BrokenPipe => 0,
        Err(Error::Cancelled) => {
            console.line("interrupted");
            130
        }
        Err(error) => {
            console.show(Event::Failed(&error));
            1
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

fn run(mut cli: Cli, console: &mut Console) -> Result<()> {
    match &mut cli.command {
        Command::Open(Open { photos: paths, .. })
        | Command::Average(Average { files: paths, .. })
        | Command::Transfer(Transfer { photos: paths, .. })
        | Command::Init { files: paths, .. } => *paths = shell::expand_wildcards(paths)?,
        _ => {}
    }
    if let Some(threads) = cli.threads {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.into())
            .build_global()
            .map_err(|error| Error::Invalid(format!("cannot start {threads} threads: {error}")))?;
    }

    let engine = match cli.backend {
        Backend::Cpu => Ok(Engine::default()),
        Backend::Flex => Ok(Engine::default().through_burn()),
        Backend::Ndarray => Engine::new(crate::Backend::Ndarray),
        Backend::Wgpu => Engine::new(crate::Backend::Wgpu),
    };
    let engine = engine.map_err(|error| {
        Error::Invalid(
            error
                .to_string()
                .replace("the Cargo feature ", "--features "),
        )
    })?;
    if let Some(warning) = engine.warning() {
        console.line(&format!("warning: {warning}"));
    }

    match cli.command {
        Command::Open(arguments) => open::serve(arguments, cli.backend, &engine, console),
        Command::Train { config: path, run } => {
            let config = Config::load(&path)?;
            jobs::train(config, &run, &engine, &mut |event| console.show(event))
                .map_err(|error| error.in_file(&path))
        }
        Command::Average(arguments) => {
            jobs::average(arguments, &engine, &mut |event| console.show(event))
        }
        Command::Sample(arguments) => sample(&arguments, &engine, console),
        Command::Transfer(arguments) => transfer(&jobs::transfer(arguments), &engine, console),
        Command::Stabilise(arguments) => stabilise(arguments, &engine, console),
        Command::Density(arguments) => density(arguments, &engine, console),
        Command::Map {
            points,
            to,
            input,
            by,
            within,
            onto,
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
            job.onto = onto;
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
        .try_samples(count, Seed(arguments.seed), engine)?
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

fn transfer(job: &job::Transfer, engine: &Engine, console: &mut Console) -> Result<()> {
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
