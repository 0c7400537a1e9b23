//! The released library, used as an outside caller would: every public path, signature, struct
//! literal and exhaustive match. Lines are only ever added here.

use crate::support::*;
use frbary_nn::job::{Kind, Weighing};
use frbary_nn::{ColourSpace, Loss, MapKind, Method, Model, Optimiser, PhotoFormat, Preset, Start};
use serde::de::DeserializeOwned;
use std::fmt::Debug;

/// Compiles only while each function has the given type.
macro_rules! signatures {
    ($($function:expr => $type:ty;)*) => { $(let _: $type = $function;)* };
}

/// Compiles only while each type has the given traits.
macro_rules! traits {
    ($bounds:tt: $($type:ty),*) => { $(traits!(@one $bounds $type);)* };
    (@one [$($bound:tt)*] $type:ty) => {{
        fn holds<T: Send + Sync + $($bound)*>() {}
        holds::<$type>();
    }};
}

/// Compiles only while these are all the variants. Gives their names.
macro_rules! variants {
    ($type:ident: $($variant:ident),*) => {
        [$($type::$variant),*].map(|value| match value { $($type::$variant => stringify!($variant)),* })
    };
}

/// Compiles only while each struct has these public fields.
macro_rules! fields {
    ($($owner:ident { $($field:ident: $type:ty),* })*) => {
        $(let _ = |value: $owner| { $(let _: $type = value.$field;)* };)*
    };
}

mod first;
mod fourth;
mod later;

#[test]
fn config_values_keep_their_spellings() {
    fn spelled<T: DeserializeOwned + Debug>(names: &[&str]) {
        for name in names {
            let value: T = serde_json::from_value(name.to_lowercase().into()).unwrap();
            assert_eq!(format!("{value:?}"), *name);
        }
    }
    spelled::<Method>(&variants!(Method: Neural, Grid, Gaussian));
    spelled::<Preset>(&variants!(Preset: Fast, Default, Best, Paper));
    spelled::<Start>(&variants!(Start: Auto, Particles, Affine, Gaussian, Uniform));
    spelled::<Loss>(&variants!(Loss: Mass, Squared));
    spelled::<Optimiser>(&variants!(Optimiser: Soap, Adam));
    spelled::<ColourSpace>(&variants!(ColourSpace: Srgb, Oklab));
    spelled::<PhotoFormat>(&variants!(PhotoFormat: Jpg, Png, Tif, Webp));
    spelled::<Kind>(&variants!(Kind: Palette, Points, Density, Gaussian));
    spelled::<Weighing>(&["Equal", "Size"]);
    spelled::<MapKind>(&["Linear", "Columns", "Mixture", "Cells", "Ridges", "Neural"]);
}

#[test]
fn every_command_keeps_its_flags() {
    let desk = Desk::new();
    let run = "seed preset method maps maps-only keep-shares resume backend threads quiet";
    let look = "natural by-subject subject-weights luts include-borders strength smoothness keep-luminance no-filter space format quality recursive";
    let table = "columns weight-column decimal header separator skip-missing";
    for (command, flags) in [
        ("train", run.to_owned()),
        (
            "average",
            format!("output weights standardise by within {run} {look} {table}"),
        ),
        (
            "sample",
            "count output format label headings seed metropolis steps".to_owned(),
        ),
        (
            "transfer",
            format!(
                "to hald no-hald from output lut shared-map mask change-mask target-mask regions target-regions seed codec crf {look}"
            ),
        ),
        (
            "stabilise",
            "output window lock mask strength report format quality codec crf".to_owned(),
        ),
        ("density", format!("at grid extent label output {table}")),
        (
            "map",
            format!("to as by within output strength split-ties seed {table}"),
        ),
        ("open", "no-browser port subject-weights".to_owned()),
        ("notices", "help".to_owned()),
        ("inspect", "json".to_owned()),
        ("init", "output".to_owned()),
        ("completions", "help".to_owned()),
    ] {
        let help = desk.run(&format!("{command} --help"));
        for flag in flags.split(' ') {
            assert!(help.contains(&format!("--{flag}")), "{command} --{flag}");
        }
    }
}

/// Each job averages the uniform densities on `[0, 1]^2` and `[2, 5] x [0, 1]`, or points on them.
#[test]
fn released_checkpoints_resume_and_finish() {
    for name in ["v1", "v1-exact", "v1-grid", "v1-gaussian", "v2", "v3"] {
        let desk = Desk::new();
        desk.write("job.toml", fixture(&format!("{name}.toml")));
        desk.write(
            "out/checkpoint.bin",
            fixture(&format!("{name}-checkpoint.bin")),
        );

        desk.write("flat.csv", fixture("flat.csv"));
        desk.write("square.csv", fixture("square.csv"));
        assert!(
            desk.run("train job.toml --resume")
                .contains("resuming after step")
        );
        let model = Model::load(&desk.path("out/barycenter.safetensors")).unwrap();
        let moments = samples(&model).moments();
        assert_near(moments.mean()[0], 2.0, 0.02);
        assert_near(moments.variance(), 5.0 / 12.0, 0.03);
    }
}
