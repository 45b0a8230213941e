//! The points and the lines of a GeoJSON file, with their properties.

use std::collections::HashMap;

use serde_json::Value;

use super::sites::REACH;
use crate::base::error::{Error, Result};
use crate::network::format::graph::Element;
use crate::network::format::json;
use crate::network::listing::{Axes, Place, Position};
use crate::network::map::great_circle;
use crate::network::notes::Notes;

/// The usual systems of longitude and latitude, as the name of a `crs` ends.
const GEOGRAPHIC: [&str; 5] = ["CRS84", ":4326", ":4258", ":4269", ":4283"];
const REPROJECT: &str = "export it in WGS 84, longitude first, as with ogr2ogr -t_srs EPSG:4326";
/// No real line crosses the antimeridian so often.
const MOST_CUTS: usize = 16;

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
    let mut cut_lines = HashMap::new();
    for (feature, place) in json::entries(root, "features") {
        let mut properties = json::element(&feature["properties"], place);
        properties.add("id", json::text(&feature["id"]));
        let coordinates = &feature["geometry"]["coordinates"];
        match (feature["geometry"]["type"].as_str(), coordinates.as_array().map(Vec::as_slice)) {
            (Some("Point"), _) => features.points.push((properties, position(coordinates, place)?)),
            (Some("MultiPoint"), Some([only])) => features.points.push((properties, position(only, place)?)),
            (Some("LineString"), _) => {
                let part = part(coordinates, place)?;
                // Some programs make each side of the antimeridian a feature, with a copy of the properties.
                let cuts = [part[0], part[part.len() - 1]].into_iter().filter(|&tip| is_on_antimeridian(tip));
                let cuts: Vec<_> = cuts.map(|tip| (feature["properties"].to_string(), tip.y.to_bits())).collect();
                let other_side = cuts.iter().find_map(|cut| cut_lines.remove(cut));
                let line = other_side.unwrap_or(features.lines.len());
                if other_side.is_none() {
                    features.lines.push(Line { properties, parts: Vec::new() });
                    cut_lines.extend(cuts.into_iter().map(|cut| (cut, line)));
                }
                features.lines[line].parts.push(part);
            }
            (Some("MultiLineString"), Some(parts @ [_, ..])) => {
                features.lines.push(Line { properties, parts: joined(parts, place)? });
            }
            _ => skipped.push(place),
        }
    }
    for line in &mut features.lines {
        join_at_antimeridian(&mut line.parts);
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

fn is_on_antimeridian(at: Position) -> bool {
    (at.x.abs() - 180.0).abs() < 1e-4
}

/// Joins the `parts` that RFC 7946 (3.1.9) has cut in two, in whatever order and direction they are listed.
fn join_at_antimeridian(parts: &mut Vec<Vec<Position>>) {
    let mut cut = 0;
    while let Some([(first, first_tip), (second, second_tip)]) = find_cut(parts).filter(|_| cut < MOST_CUTS) {
        let mut other_side = parts.remove(second);
        if second_tip != 0 {
            other_side.reverse();
        }
        if first_tip == 0 {
            parts[first].splice(..0, other_side.into_iter().rev());
        } else {
            parts[first].extend(other_side);
        }
        cut += 1;
    }
}

/// Two of `parts` that meet on the antimeridian, in their order. With each comes the index of its position there.
fn find_cut(parts: &[Vec<Position>]) -> Option<[(usize, usize); 2]> {
    let tips = parts.iter().enumerate().flat_map(|(index, part)| [(index, 0), (index, part.len() - 1)]);
    let at = |(part, tip): (usize, usize)| parts[part][tip];
    let tips: Vec<_> = tips.filter(|&tip| is_on_antimeridian(at(tip))).take(2 * MOST_CUTS).collect();
    let mut pairs = tips.iter().flat_map(|&first| tips.iter().map(move |&second| [first, second]));
    pairs.find(|&[first, second]| first.0 < second.0 && great_circle(at(first), at(second)) <= REACH.0)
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
