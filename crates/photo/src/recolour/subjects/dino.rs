//! DINOv2-small (Oquab et al., 2023): a vision transformer whose features of a patch say what it shows.

use burn::module::{Module, Param};
use burn::nn::{LayerNorm, LayerNormConfig, Linear};
use burn::tensor::activation::gelu;
use burn::tensor::module::{attention, interpolate};
use burn::tensor::ops::{AttentionModuleOptions, InterpolateMode, InterpolateOptions};
use burn::tensor::{Device, Tensor, TensorData};
use frbary_core::{Engine, Error, Result};
use image::Rgb32FImage;
use rayon::prelude::*;
use safetensors::SafeTensors;

/// A patch's side in pixels, and its features.
pub(super) const PATCH: usize = 14;
pub(super) const FEATURES: usize = 384;
const HEADS: usize = 6;
const LAYERS: usize = 12;
/// The side of the grid of positions that it was trained with.
const POSITIONS: usize = 37;
/// ImageNet's statistics of red, green and blue.
const MEANS: [f32; 3] = [0.485, 0.456, 0.406];
const DEVIATIONS: [f32; 3] = [0.229, 0.224, 0.225];
/// The tokens go through a layer in so many parts, side by side.
const SHARDS: usize = 4;

/// The reference implementation's weights, by their names.
struct Weights<'a> {
    file: SafeTensors<'a>,
    device: Device,
}

impl Weights<'_> {
    fn tensor<const D: usize>(&self, name: &str, shape: [usize; D]) -> Result<Tensor<D>> {
        let stored = self.file.tensor(name).map_err(Error::invalid)?;
        let words = stored.data().as_chunks().0.iter();
        let values = Vec::from_iter(words.map(|&word| f32::from_le_bytes(word)));
        Ok(Tensor::from_data(
            TensorData::new(values, shape),
            &self.device,
        ))
    }

    fn vector(&self, name: &str, length: usize) -> Result<Param<Tensor<1>>> {
        Ok(Param::from_tensor(self.tensor(name, [length])?))
    }

    fn linear(&self, name: &str, inputs: usize, outputs: usize) -> Result<Linear> {
        let weight = self.tensor(&format!("{name}.weight"), [outputs, inputs])?;
        Ok(Linear {
            weight: Param::from_tensor(weight.transpose()),
            bias: Some(self.vector(&format!("{name}.bias"), outputs)?),
        })
    }

    fn norm(&self, name: &str) -> Result<LayerNorm> {
        let mut norm = LayerNormConfig::new(FEATURES)
            .with_epsilon(1e-6)
            .init(&self.device);
        norm.gamma = self.vector(&format!("{name}.weight"), FEATURES)?;
        norm.beta = Some(self.vector(&format!("{name}.bias"), FEATURES)?);
        Ok(norm)
    }
}

#[derive(Module, Debug)]
struct Layer {
    attention_norm: LayerNorm,
    query: Linear,
    key: Linear,
    value: Linear,
    output: Linear,
    attention_scale: Param<Tensor<1>>,
    perceptron_norm: LayerNorm,
    widen: Linear,
    narrow: Linear,
    perceptron_scale: Param<Tensor<1>>,
}

/// From `(tokens, features)` to `(1, heads, tokens, features of a head)`.
fn by_head(tokens: Tensor<2>) -> Tensor<4> {
    let count = tokens.dims()[0];
    tokens
        .reshape([1, count, HEADS, FEATURES / HEADS])
        .swap_dims(1, 2)
}

impl Layer {
    fn new(weights: &Weights, index: usize) -> Result<Self> {
        let name = |part: &str| format!("encoder.layer.{index}.{part}");
        let square = |part: &str| weights.linear(&name(part), FEATURES, FEATURES);
        Ok(Self {
            attention_norm: weights.norm(&name("norm1"))?,
            query: square("attention.attention.query")?,
            key: square("attention.attention.key")?,
            value: square("attention.attention.value")?,
            output: square("attention.output.dense")?,
            attention_scale: weights.vector(&name("layer_scale1.lambda1"), FEATURES)?,
            perceptron_norm: weights.norm(&name("norm2"))?,
            widen: weights.linear(&name("mlp.fc1"), FEATURES, 4 * FEATURES)?,
            narrow: weights.linear(&name("mlp.fc2"), 4 * FEATURES, FEATURES)?,
            perceptron_scale: weights.vector(&name("layer_scale2.lambda1"), FEATURES)?,
        })
    }

    /// The queries, keys and values of some `tokens`.
    fn project(&self, tokens: &Tensor<2>) -> [Tensor<4>; 3] {
        let normed = self.attention_norm.forward(tokens.clone());
        [&self.query, &self.key, &self.value].map(|layer| by_head(layer.forward(normed.clone())))
    }

    /// Some `tokens` after they have attended by their queries to the keys and values of all.
    fn update(&self, tokens: Tensor<2>, [queries, keys, values]: [Tensor<4>; 3]) -> Tensor<2> {
        let attended = attention(
            queries,
            keys,
            values,
            None,
            None,
            AttentionModuleOptions::default(),
        );
        let attended = self
            .output
            .forward(attended.swap_dims(1, 2).reshape(tokens.dims()));
        let tokens = attended * self.attention_scale.val().unsqueeze() + tokens;
        let hidden = gelu(
            self.widen
                .forward(self.perceptron_norm.forward(tokens.clone())),
        );
        self.narrow.forward(hidden) * self.perceptron_scale.val().unsqueeze() + tokens
    }

    fn forward(&self, shards: Vec<Tensor<2>>) -> Vec<Tensor<2>> {
        let projected: Vec<[Tensor<4>; 3]> =
            shards.par_iter().map(|shard| self.project(shard)).collect();
        let [keys, values] = [1, 2]
            .map(|part| Tensor::cat(projected.iter().map(|own| own[part].clone()).collect(), 2));
        (shards.into_par_iter().zip(projected))
            .map(|(shard, [queries, ..])| {
                self.update(shard, [queries, keys.clone(), values.clone()])
            })
            .collect()
    }
}

#[derive(Module, Debug)]
pub(super) struct Dino {
    embedding: Linear,
    /// `(1, features)`.
    class_token: Param<Tensor<2>>,
    /// `(1 + positions, features)`, the class token's first.
    positions: Param<Tensor<2>>,
    layers: Vec<Layer>,
    norm: LayerNorm,
}

/// `(patches, 3 * PATCH * PATCH)`, standardised.
fn patches_of(image: &Rgb32FImage, [rows, columns]: [usize; 2]) -> Vec<f32> {
    let mut values = Vec::new();
    for patch in 0..rows * columns {
        let (left, top) = (patch % columns * PATCH, patch / columns * PATCH);
        for c in 0..3 {
            for pixel in 0..PATCH * PATCH {
                let level = image[((left + pixel % PATCH) as u32, (top + pixel / PATCH) as u32)][c];
                values.push((level - MEANS[c]) / DEVIATIONS[c]);
            }
        }
    }
    values
}

impl Dino {
    /// From the bytes of the reference `model.safetensors`.
    pub fn new(bytes: &[u8], device: Device) -> Result<Self> {
        let file = SafeTensors::deserialize(bytes).map_err(Error::invalid)?;
        let weights = Weights { file, device };
        let positions = [1 + POSITIONS * POSITIONS, FEATURES];
        Ok(Self {
            embedding: weights.linear(
                "embeddings.patch_embeddings.projection",
                3 * PATCH * PATCH,
                FEATURES,
            )?,
            class_token: Param::from_tensor(weights.tensor("embeddings.cls_token", [1, FEATURES])?),
            positions: Param::from_tensor(
                weights.tensor("embeddings.position_embeddings", positions)?,
            ),
            layers: (0..LAYERS)
                .map(|index| Layer::new(&weights, index))
                .collect::<Result<_>>()?,
            norm: weights.norm("layernorm")?,
        })
    }

    /// The embeddings of the patches' positions, resized to a `grid` of rows and columns.
    fn positions_in(&self, grid: [usize; 2]) -> Tensor<2> {
        let trained = self.positions.val().narrow(0, 1, POSITIONS * POSITIONS);
        let planes = trained
            .transpose()
            .reshape([1, FEATURES, POSITIONS, POSITIONS]);
        let options = InterpolateOptions::new(InterpolateMode::Bicubic).with_align_corners(false);
        let resized = interpolate(planes, options.with_output_size(grid));
        resized.reshape([FEATURES, grid[0] * grid[1]]).transpose()
    }

    /// `(patches, features)`, the top row first, for an sRGB `image` of whole patches.
    pub fn forward(&self, image: &Rgb32FImage, engine: &Engine) -> Result<Vec<f32>> {
        let grid = [image.height(), image.width()].map(|side| side as usize / PATCH);
        let count = grid[0] * grid[1];
        let pixels = TensorData::new(patches_of(image, grid), [count, 3 * PATCH * PATCH]);
        let (embedded, positions) = rayon::join(
            || {
                self.embedding
                    .forward(Tensor::<2>::from_data(pixels, &engine.device()))
            },
            || self.positions_in(grid),
        );
        let class = self.class_token.val() + self.positions.val().narrow(0, 0, 1);

        let mut shards = Tensor::cat(vec![class, embedded + positions], 0).chunk(SHARDS, 0);
        for layer in &self.layers {
            engine.proceed()?;
            shards = layer.forward(shards);
        }
        let features = self
            .norm
            .forward(Tensor::cat(shards, 0))
            .narrow(0, 1, count);
        Ok(features
            .into_data()
            .try_into_vec()
            .expect("every tensor here holds f32"))
    }
}
