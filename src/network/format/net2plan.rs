//! Net2Plan's .n2p. Its nodes are shared by layers, each with links and demands of its own. The fibres are one layer.
//!
//! The first version of the format has no layers, and knows a node by its place in the list.

use std::collections::{BTreeSet, HashMap, HashSet};

use roxmltree::{Document, Node};

use super::heading::Heading;
use super::xml;
use crate::base::error::Result;
use crate::network::listing::{Axes, Certainty, LengthSource, Listing, Place, Position, tidy};
use crate::network::names;
use crate::network::notes::Notes;
use crate::network::text::LineCounter;
use crate::network::units::RateUnit;
use crate::plan::NodeId;

const LINK_ENDS: [&str; 2] = ["originNodeId", "destinationNodeId"];
const DEMAND_ENDS: [&str; 2] = ["ingressNodeId", "egressNodeId"];
const OPTICAL: &[&str] = &["wdm", "dwdm", "optical", "fiber", "fibre", "physical"];
/// Net2Plan's IP-over-WDM library adds two nodes with such a tag, and links them to all others, to model anycast.
const VIRTUAL_TAG: &str = "$$$TAGNODE_INDICATIONVIRTUAL";

struct Layer<'a, 'text> {
    element: Node<'a, 'text>,
    links: Vec<Node<'a, 'text>>,
    demands: Vec<Node<'a, 'text>>,
}

impl<'a> Layer<'a, '_> {
    fn name(&self) -> &'a str {
        let name = self.element.attribute("name").filter(|name| !name.is_empty());
        name.or(self.element.attribute("id")).unwrap_or_default()
    }
}

/// Whether `root`, which is a `<network>`, is Net2Plan's.
pub fn opens(root: Node) -> bool {
    root.children().any(|child| matches!(child.tag_name().name(), "layer" | "physicalTopology" | "demandSet"))
}

pub fn read(document: &Document, notes: &mut Notes) -> Result<Listing> {
    let root = document.root_element();
    let mut lines = LineCounter::new(document.input_text());
    let mut listing = Listing::default();
    let virtual_nodes = add_nodes(root, &mut listing, &mut lines)?;
    notes.add_if_any(&virtual_nodes, "virtual anycast node", |count, _| format!("Dropped {count}, with their links."));

    let layers = layers(root, &virtual_nodes);
    let fibres = fibre_layer(root, &layers);
    for &link in &fibres.links {
        let place = xml::place(link, &mut lines);
        let length = link.attribute("lengthInKm").or(link.attribute("linkLengthInKm"));
        let km = length.map(|text| place.number("length", text)).transpose()?;
        listing.add_link(ends(link, LINK_ENDS, place)?, km, place)?;
    }
    add_risks(root, &fibres.links, &mut listing, notes);
    listing.length_sources.push(LengthSource::new("the attribute \"lengthInKm\"", Certainty::Stated, 1.0));

    // Until lightpaths are designed, only a layer above the fibres has demands.
    let asking = [fibres].into_iter().chain(&layers).find(|layer| !layer.demands.is_empty()).unwrap_or(fibres);
    for &demand in &asking.demands {
        let place = xml::place(demand, &mut lines);
        let volume = demand.attribute("offeredTraffic").or(demand.attribute("offeredTrafficInErlangs"));
        listing.add_demand(ends(demand, DEMAND_ENDS, place)?, volume.unwrap_or_default(), place)?;
    }
    listing.traffic.unit = asking.element.attribute("demandTrafficUnitsName").and_then(RateUnit::parse);

    if layers.len() > 1 {
        let others = layers.iter().filter(|layer| !layer.links.is_empty() || !layer.demands.is_empty()).count() > 1;
        let sentence = format!(
            "Of its {} layers, took only the links of {:?} and the demands of {:?}.",
            layers.len(),
            fibres.name(),
            asking.name()
        );
        if others { notes.warn(sentence) } else { notes.add(sentence) }
    }
    warn_of_unused(root, &virtual_nodes, notes);
    Ok(listing)
}

/// Adds the real nodes, and returns the ids of the virtual ones.
fn add_nodes<'a>(root: Node<'a, '_>, listing: &mut Listing, lines: &mut LineCounter) -> Result<HashSet<&'a str>> {
    let mut virtual_nodes = HashSet::new();
    let first_version = xml::children(root, "physicalTopology").flat_map(|topology| xml::children(topology, "node"));
    for (index, node) in xml::children(root, "node").chain(first_version).enumerate() {
        let place = xml::place(node, lines);
        let id = node.attribute("id").filter(|_| node.parent() == Some(root));
        let mut tags = xml::children(node, "tag").filter_map(|tag| tag.attribute("value"));
        if tags.any(|tag| tag.starts_with(VIRTUAL_TAG)) {
            virtual_nodes.extend(id);
            continue;
        }
        let mut position = None;
        if let (Some(x), Some(y)) = (node.attribute("xCoord"), node.attribute("yCoord")) {
            let x = place.number("coordinate", x)?;
            let y = place.number("coordinate", y)?;
            position = Some(Position { x, y, axes: Axes::Unstated });
        }
        listing.add_node(id.unwrap_or(&index.to_string()), node.attribute("name"), position, place)?;
    }
    Ok(virtual_nodes)
}

/// Adds the shared-risk groups. `links` are those of the listing, in order. A node in a group stands for all its links.
fn add_risks(root: Node, links: &[Node], listing: &mut Listing, notes: &mut Notes) {
    let groups: Vec<_> = xml::descendants(root, "srg").collect();
    let name = |(number, group): (usize, &Node)| {
        let name = group.attribute("name").map(tidy).filter(|name| !name.is_empty());
        name.unwrap_or_else(|| format!("srg{}", group.attribute("id").unwrap_or(&number.to_string())))
    };
    let names = names::distinct(&Vec::from_iter(groups.iter().enumerate().map(name)));
    let mut by_id = HashMap::new();
    let mut at_node: HashMap<NodeId, Vec<usize>> = HashMap::new();
    for (place, link) in links.iter().enumerate() {
        by_id.insert(link.attribute("id").map_or(place.to_string(), str::to_owned), place);
        listing.links[place].nodes.into_iter().for_each(|node| at_node.entry(node).or_default().push(place));
    }
    let mut idle = Vec::new();
    for (&group, name) in groups.iter().zip(names) {
        // Later versions list the ids in an attribute, and earlier ones in elements.
        let ids = |list, tag| {
            let in_elements = xml::children(group, tag).filter_map(|it| it.attribute("linkId").or(it.attribute("id")));
            group.attribute(list).unwrap_or_default().split_whitespace().chain(in_elements)
        };
        let of_nodes = ids("nodes", "node").filter_map(|id| at_node.get(&listing.node(id)?)).flatten();
        let members: BTreeSet<_> = ids("links", "link").filter_map(|id| by_id.get(id)).chain(of_nodes).collect();
        idle.extend(members.is_empty().then(|| name.clone()));
        listing.risks.extend(members.into_iter().map(|&link| (name.clone(), link)));
    }
    notes.warn_if_any(idle, "shared-risk group", |count, name| {
        format!("Did not use {count} with no fibre, like {name:?}.")
    });
}

fn touches(element: Node, ends: [&str; 2], nodes: &HashSet<&str>) -> bool {
    ends.iter().any(|&end| element.attribute(end).is_some_and(|id| nodes.contains(id)))
}

/// At least one layer, with nothing that ends at one of the `virtual_nodes`.
fn layers<'a, 'text>(root: Node<'a, 'text>, virtual_nodes: &HashSet<&str>) -> Vec<Layer<'a, 'text>> {
    let mut elements: Vec<_> = xml::children(root, "layer").collect();
    if elements.is_empty() {
        elements.push(root);
    }
    let layer = |element| {
        let links =
            xml::descendants(element, "link").filter(|link| !link.parent().is_some_and(|it| it.has_tag_name("srg")));
        let demands = xml::descendants(element, "demand").chain(xml::descendants(element, "demandEntry"));
        Layer {
            element,
            links: links.filter(|&link| !touches(link, LINK_ENDS, virtual_nodes)).collect(),
            demands: demands.filter(|&demand| !touches(demand, DEMAND_ENDS, virtual_nodes)).collect(),
        }
    };
    elements.into_iter().map(layer).collect()
}

/// The layer whose links are most surely fibres.
fn fibre_layer<'l, 'a, 'text>(root: Node, layers: &'l [Layer<'a, 'text>]) -> &'l Layer<'a, 'text> {
    // A link of an upper layer is carried by a demand of a lower one.
    let carried: HashSet<_> = root.children().filter_map(|coupling| coupling.attribute("upperLayerLinkId")).collect();
    let doubts = |layer: &&Layer| {
        let is_upper = layer.links.iter().any(|link| link.attribute("id").is_some_and(|id| carried.contains(id)));
        let is_optical = Heading::new(layer.name()).has(OPTICAL);
        let is_default = layer.element.attribute("isDefaultLayer") == Some("true");
        (layer.links.is_empty(), !is_optical, is_upper, !is_default)
    };
    layers.iter().min_by_key(doubts).expect("there is a layer")
}

fn ends<'a>(element: Node<'a, '_>, names: [&str; 2], place: Place) -> Result<[&'a str; 2]> {
    let [a, b] = names.map(|name| {
        let missing = || place.error(format!("<{}> has no {name:?}", element.tag_name().name())).mend("add one");
        element.attribute(name).ok_or_else(missing)
    });
    Ok([a?, b?])
}

fn warn_of_unused(root: Node, virtual_nodes: &HashSet<&str>, notes: &mut Notes) {
    let anycast = xml::descendants(root, "demand").filter(|&demand| touches(demand, DEMAND_ENDS, virtual_nodes));
    let multicast = xml::descendants(root, "multicastDemand");
    notes.warn_if_any(anycast.chain(multicast), "anycast or multicast demand", |count, _| {
        format!("Did not use {count}.")
    });
    let down = root.descendants().filter(|element| element.attribute("isUp") == Some("false"));
    notes.warn_if_any(down, "failed element", |count, _| format!("Took {count} to be working."));
}
