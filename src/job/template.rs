//! A commented config to start from.

use super::{InputConfig, Kind};
use frbary_core::formats::atomic::resolve;
use frbary_core::{Error, Result};
use std::path::{Path, PathBuf};

const TOP: &str = r#"# Run with: frbary-nn train THIS-FILE
# Paths are relative to this file. Commented keys show their defaults or an example.
seed = 0
method = "neural"    # or "grid" (1 to 3 dimensions), "gaussian"
preset = "default"   # or "fast", "best", "paper"
# standardise = false  # gives columns in different units an equal say
# maps_only = false    # fits the maps between tables, and skips the density
# keep_shares = false  # aligns like with like, where tables hold different things
# weights = "equal"    # or "size": weighs tables and groups by their rows
# space = "srgb"     # or "oklab": where palettes are averaged
"#;

const PALETTE: &str = r#"# mask = "subject.png"      # white pixels count towards the palette
# change_mask = "sky.png"   # white pixels are recoloured
# kind = "density"          # reads brightness as mass instead; see dark_on_light, extent
"#;

const POINTS: &str = r#"# columns = ["x", "y"]      # headings, or numbers from 1
# weight_column = "mass"
# by = "group"              # makes one input of each group
# within = "type"           # finds a barycenter for each label
# kind = "density"          # reads the array as mass instead; see extent
"#;

const BOTTOM: &str = r#"
[recolour]
# strength = 1.0            # 0 leaves photos unchanged; up to 2 exaggerates
# smoothness = 1.0          # 0 to 4: higher is cleaner and less exact
# keep_luminance = false
# natural = false           # grades photos alike, and keeps skin and objects their own colours
# by_subject = false        # the same, and then sky, water, foliage and so on each share a palette

[output]
dir = "out"
# format = "png"            # or "jpg", "tif", "webp"; by default each photo's own
# quality = 95              # for JPEG and WebP
# luts = false              # writes <stem>.cube for each photo
# lightroom = false         # writes <stem>.xmp, a Lightroom profile, for each photo
# mapped_points = false     # writes <stem>.mapped.npy for each point file

[solver]
# iterations = 80           # the manual's config page lists every solver key
"#;

/// The text of a config that averages `files`, to be saved in `folder`.
pub fn template(files: &[PathBuf], folder: &Path) -> Result<String> {
    let mut text = TOP.to_owned();
    for file in files {
        std::fs::metadata(file).map_err(|error| Error::io(file, error))?;
        let absolute = resolve(file);
        let path = if file.is_absolute() {
            file
        } else {
            absolute.strip_prefix(resolve(folder)).unwrap_or(&absolute)
        };
        let path =
            toml::Value::from(path.to_str().ok_or_else(|| {
                Error::file(file, "a config cannot hold a name that is not Unicode")
            })?);
        let hints = if InputConfig::file(file.clone()).kind() == Kind::Points {
            POINTS
        } else {
            PALETTE
        };
        text += &format!(
            "\n[[input]]\npath = {path}\nweight = 1.0                # weights are normalised\n{hints}"
        );
    }
    Ok(text + BOTTOM)
}
