//! Making a zone's GeoJSON of the vertices that Shapefiles and KML hold.

use serde_json::json;

use crate::geometry::Written;

pub type Line = Vec<[f64; 2]>;

fn geometry<T: serde::Serialize>(kind: &str, parts: &[T]) -> Written {
    let geometry = match parts {
        [only] => json!({ "type": kind, "coordinates": only }),
        _ => json!({ "type": format!("Multi{kind}"), "coordinates": parts }),
    };
    Written::GeoJson(geometry.to_string())
}

pub fn points(points: &[[f64; 2]]) -> Written {
    geometry("Point", points)
}

pub fn lines(lines: &[Line]) -> Written {
    geometry("LineString", lines)
}

/// Each polygon is its outer ring and then its holes.
pub fn polygons(polygons: &[Vec<Line>]) -> Written {
    geometry("Polygon", polygons)
}

/// Gives each hole to the smallest outer ring around it. One that is in none is an outer ring itself.
pub fn group_rings(outer: Vec<Line>, mut holes: Vec<Line>) -> Vec<Vec<Line>> {
    // A ring without area has no direction, so it may be either.
    let (outer, flat): (Vec<_>, Vec<_>) = outer.into_iter().partition(|ring| area(ring) > 0.0);
    holes.extend(flat);
    let areas: Vec<_> = outer.iter().map(|ring| area(ring)).collect();
    let mut polygons: Vec<_> = outer.into_iter().map(|ring| vec![ring]).collect();
    for hole in holes {
        // A hole may touch its ring, so the middles of a few of its edges vote.
        let middles = hole
            .windows(2)
            .take(5)
            .map(|edge| [0, 1].map(|axis| edge[0][axis].midpoint(edge[1][axis])));
        let size = area(&hole);
        let around = (0..areas.len()).filter(|&at| {
            areas[at] > size
                && 2 * middles.clone().filter(|&it| contains(&polygons[at][0], it)).count()
                    > middles.len()
        });
        match around.min_by(|&a, &b| areas[a].total_cmp(&areas[b])) {
            Some(at) => polygons[at].push(hole),
            None => polygons.push(vec![hole]),
        }
    }
    polygons
}

fn area(ring: &[[f64; 2]]) -> f64 {
    let trapezoids =
        ring.windows(2).map(|edge| (edge[1][0] - edge[0][0]) * (edge[0][1] + edge[1][1]));
    trapezoids.sum::<f64>().abs() / 2.0
}

fn contains(ring: &[[f64; 2]], [x, y]: [f64; 2]) -> bool {
    let crossings = ring.windows(2).filter(|edge| {
        let [[x0, y0], [x1, y1]] = [edge[0], edge[1]];
        (y0 > y) != (y1 > y) && x < x0 + (y - y0) / (y1 - y0) * (x1 - x0)
    });
    crossings.count() % 2 == 1
}
