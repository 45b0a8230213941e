//! The points and the lines of a GeoJSON file, with their properties.

use serde_json::Value;

use crate::base::error::{Error, Result};
use crate::network::format::graph::Element;
use crate::network::format::json;
use crate::network::listing::{Axes, Place, Position};
use crate::network::map::great_circle;
use crate::network::notes::Notes;

/// The usual systems of longitude and latitude, as the name of a `crs` ends.
const GEOGRAPHIC: [&str; 5] = ["CRS84", ":4326", ":4258", ":4269", ":4283"];
const REPROJECT: &str = "export it in WGS 84, longitude first, as with ogr2ogr -t_srs EPSG:4326";

#[derive(Default)]
pub struct Features<'a> {
    pub points: Vec<(Element<'a>, Position)>,
    pub lines: Vec<Line<'a>>,
}

pub struct Line<'a> {
    pub properties: Element<'a>,
    /// Its unbroken parts, each with two or more positions. There is at least one.
    pub parts: Vec<Vec<Position>>,
}

/// The km along `part`.
pub fn km(part: &[Position]) -> f64 {
    part.windows(2).map(|step| great_circle(step[0], step[1])).sum()
}

pub fn read<'a>(root: &'a Value, notes: &mut Notes) -> Result<Features<'a>> {
    if let Some(system) = root["crs"]["properties"]["name"].as_str()
        && !GEOGRAPHIC.iter().any(|ending| system.ends_with(ending))
    {
        return Err(Place::Key("crs").error(format!("{system:?} is not longitude and latitude")).mend(REPROJECT));
    }
    let mut features = Features::default();
    let mut skipped = Vec::new();
    for (feature, place) in json::entries(root, "features") {
        let mut properties = json::element(&feature["properties"], place);
        properties.add("id", json::text(&feature["id"]));
        let coordinates = &feature["geometry"]["coordinates"];
        match (feature["geometry"]["type"].as_str(), coordinates.as_array().map(Vec::as_slice)) {
            (Some("Point"), _) => features.points.push((properties, position(coordinates, place)?)),
            (Some("MultiPoint"), Some([only])) => features.points.push((properties, position(only, place)?)),
            (Some("LineString"), _) => features.lines.push(Line { properties, parts: vec![part(coordinates, place)?] }),
            (Some("MultiLineString"), Some(parts @ [_, ..])) => {
                features.lines.push(Line { properties, parts: joined(parts, place)? });
            }
            _ => skipped.push(place),
        }
    }
    notes.warn_if_any(skipped, "feature", |count, place| {
        format!("Skipped {count} with no point or line, like {place}.")
    });
    Ok(features)
}

/// The parts of a MultiLineString, with each that starts where the last ended joined on to it.
fn joined(parts: &[Value], place: Place) -> Result<Vec<Vec<Position>>> {
    let mut joined = Vec::<Vec<Position>>::new();
    for coordinates in parts {
        let next = part(coordinates, place)?;
        match joined.last_mut() {
            Some(last) if last.last() == next.first() => last.extend(&next[1..]),
            _ => joined.push(next),
        }
    }
    Ok(joined)
}

fn part(coordinates: &Value, place: Place) -> Result<Vec<Position>> {
    match coordinates.as_array() {
        Some(positions) if positions.len() > 1 => positions.iter().map(|at| position(at, place)).collect(),
        _ => Err(misshapen(place)),
    }
}

fn position(coordinates: &Value, place: Place) -> Result<Position> {
    let (Some(x), Some(y)) = (coordinates[0].as_f64(), coordinates[1].as_f64()) else { return Err(misshapen(place)) };
    if x.abs() > 360.0 || y.abs() > 90.0 {
        return Err(place.error(format!("[{x:?}, {y:?}] is not a longitude and a latitude")).mend(REPROJECT));
    }
    Ok(Position { x, y, axes: Axes::Degrees })
}

fn misshapen(place: Place) -> Error {
    place.error("its coordinates are misshapen").mend("give a point one [longitude, latitude], and a line two or more")
}
