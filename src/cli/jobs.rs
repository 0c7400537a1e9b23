//! The jobs that both the command line and the page run, from their arguments.

use super::arguments::{Average, Run, Transfer, Weight};
use crate::job::{self, Config, Event, InputConfig, Listener, Weighing};
use crate::{Engine, Error, Result};

pub fn train(mut config: Config, run: &Run, engine: &Engine, listener: Listener) -> Result<()> {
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
    let model = job::train(&config, engine, run.resume, listener)?;

    if let Some(maps) = model.describe_maps() {
        listener(Event::Note(maps));
    }
    if let Some(caveat) = model.too_few_rows() {
        listener(Event::Note(caveat.into()));
    } else if model.provenance().converged && !config.maps_only {
        let steps = model.provenance().iterations;
        listener(Event::Note(format!("converged in {steps} steps")));
    }
    Ok(())
}

pub fn average(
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
    listener: Listener,
) -> Result<()> {
    let output = recolouring.folder(output);
    let listing = job::Listing::new(&files, recolouring.recursive, Some(&output))?;
    listing.report(listener);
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
    config.output.luts = recolouring.luts;
    config.output.lightroom = recolouring.lightroom;
    config.output.lut_size = recolouring.lut_size;
    config.output.lut_space = recolouring.lut_space;
    config.standardise = standardise;
    if are_by_size {
        config.weights = Weighing::Size;
    }
    config.natural = recolouring.natural;
    config.by_subject = recolouring.by_subject;
    config.subject_weights = recolouring.subject_weights;
    config.include_borders = recolouring.include_borders;
    train(config, &run, engine, listener)
}

pub fn transfer(arguments: Transfer) -> job::Transfer {
    let mut job = job::Transfer::new(
        arguments.photos,
        arguments.to,
        arguments
            .recolouring
            .folder(arguments.output.unwrap_or_default()),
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
    job.luts = recolouring.luts;
    job.lightroom = recolouring.lightroom;
    job.lut_options.size = recolouring.lut_size;
    job.lut_options.space = recolouring.lut_space;
    job.seed = arguments.seed;
    job.natural = recolouring.natural;
    job.by_subject = recolouring.by_subject;
    job.subject_weights = recolouring.subject_weights;
    job.regions = arguments.regions;
    job.target_regions = arguments.target_regions;
    job.save_regions = arguments.save_regions;
    job.save_target_regions = arguments.save_target_regions;
    job.include_borders = recolouring.include_borders;
    job.encoding = arguments.encoding.into();
    job
}
