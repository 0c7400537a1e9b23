//! Creative profiles of Lightroom and Camera Raw: `.xmp` files that hold an RGB table.
//!
//! Adobe's DNG SDK defines the table, its packing and its fingerprint, in `dng_big_table.cpp`.

mod gamma;
mod packing;
mod rgb_table;

use super::LutSpace;
use crate::recolour::Lut;
use frbary_core::{Error, Result};
use md5::{Digest, Md5};
use rgb_table::RgbTable;

pub(super) use rgb_table::MOST_NODES;

const SETTINGS: &str = "http://ns.adobe.com/camera-raw-settings/1.0/";
/// How the names of those settings begin that change no colour, or that are applied here.
const UNDERSTOOD: [&str; 19] = [
    "CameraModelRestriction",
    "Cluster",
    "CompatibleVersion",
    "ContactInfo",
    "Copyright",
    "Description",
    "Group",
    "HasSettings",
    "Name",
    "PresetType",
    "ProcessVersion",
    "RGBTable",
    "Requires",
    "ShortName",
    "ShowIn",
    "SortName",
    "Supports",
    "UUID",
    "Version",
];

/// Each Camera Raw setting's name and value. XMP may hold one as an attribute or as an element.
fn settings<'a>(document: &'a roxmltree::Document) -> Vec<(&'a str, &'a str)> {
    let mut found = Vec::new();
    for node in document.descendants() {
        let own = node
            .attributes()
            .filter(|own| own.namespace() == Some(SETTINGS));
        found.extend(own.map(|own| (own.name(), own.value())));
        if node.tag_name().namespace() == Some(SETTINGS) {
            found.push((
                node.tag_name().name(),
                node.text().unwrap_or_default().trim(),
            ));
        }
    }
    found
}

/// The profile's table, and a warning if the profile does more than that.
pub(super) fn parse(text: &str) -> Result<(Lut, Option<String>)> {
    let document = roxmltree::Document::parse(text)
        .map_err(|error| Error::invalid(format!("this is not XMP: {error}")))?;
    let settings = settings(&document);
    let value = |name: &str| settings.iter().find(|own| own.0 == name).map(|own| own.1);
    let packed = value("RGBTable").and_then(|fingerprint| value(&format!("Table_{fingerprint}")));
    let packed = packed.ok_or_else(|| {
        Error::invalid("it holds no RGB table, as a creative profile does. To take a preset's look, export a photo with and without it, and learn from that pair")
    })?;
    let amount = value("RGBTableAmount").unwrap_or("1");
    let share = amount
        .parse()
        .ok()
        .filter(|share| (0.0..=2.0).contains(share));
    let share = share.ok_or_else(|| {
        Error::invalid(format!(
            "RGBTableAmount is {amount:?}, but must be from 0 to 2"
        ))
    })?;
    let table = RgbTable::from_bytes(&packing::unpack(packed)?)?;

    let mut others = Vec::new();
    for &(name, value) in &settings {
        let is_known = name.starts_with("Table_")
            || name.ends_with("Digest")
            || UNDERSTOOD.iter().any(|start| name.starts_with(start));
        if !is_known && !["0", "False"].contains(&value) && !others.contains(&name) {
            others.push(name);
        }
    }
    let warning = (!others.is_empty()).then(|| {
        format!(
            "only its RGB table is applied, and not {}, so the look may differ from Lightroom's",
            others.join(", ")
        )
    });
    Ok((table.to_lut(share), warning))
}

fn fingerprint(bytes: &[u8]) -> String {
    format!("{:X}", Md5::digest(bytes))
}

/// A profile called `name`, whose table has so many `nodes` a side in this `space`.
pub(super) fn text(lut: &Lut, name: &str, nodes: usize, space: LutSpace) -> String {
    let bytes = RgbTable::of(lut, nodes, space).to_bytes();
    let (id, packed) = (fingerprint(&bytes), packing::pack(&bytes));
    // Lightroom takes two profiles of one UUID for the same.
    let uuid = fingerprint(format!("{id} {name}").as_bytes());
    let name = name
        .replace(char::is_control, " ")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    format!(
        r#"<x:xmpmeta xmlns:x="adobe:ns:meta/">
 <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
  <rdf:Description rdf:about=""
   xmlns:crs="{SETTINGS}"
   crs:PresetType="Look"
   crs:UUID="{uuid}"
   crs:SupportsAmount="True"
   crs:SupportsColor="True"
   crs:SupportsMonochrome="True"
   crs:SupportsHighDynamicRange="True"
   crs:SupportsNormalDynamicRange="True"
   crs:SupportsSceneReferred="True"
   crs:SupportsOutputReferred="True"
   crs:Version="10.3"
   crs:ProcessVersion="10.0"
   crs:ConvertToGrayscale="False"
   crs:RGBTable="{id}"
   crs:Table_{id}="{packed}"
   crs:HasSettings="True">
   <crs:Name><rdf:Alt><rdf:li xml:lang="x-default">{name}</rdf:li></rdf:Alt></crs:Name>
   <crs:Group><rdf:Alt><rdf:li xml:lang="x-default">frbary-nn</rdf:li></rdf:Alt></crs:Group>
  </rdf:Description>
 </rdf:RDF>
</x:xmpmeta>
"#
    )
}
