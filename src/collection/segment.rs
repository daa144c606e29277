//! An immutable segment: one tree, and columns in the order of its rows.

use std::sync::OnceLock;

use hashbrown::HashTable;

use super::blobs::Blobs;
use super::hash::hash;
use super::id_table::{RUN, warm};
use super::points::Points;
use super::terms::{Dictionary, Terms};
use super::time::Time;
use crate::kdtree::{Extent, LEAF, Node, Schema, Tree, compare_ids};
use crate::support::quota::Reservation;

/// Points on their way into a segment, each with its row version.
pub struct Staged {
    pub points: Points,
    pub versions: Vec<u32>,
}

impl Staged {
    pub fn new(schema: Schema) -> Self {
        Self { points: Points::new(schema), versions: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, row: Row) {
        row.copy_to(&mut self.points);
        self.versions.push(row.version());
    }

    /// Keeps the points whose entry in `is_kept` is true, without a second copy of them.
    pub fn retain(&mut self, is_kept: &[bool]) {
        let Points { schema, ids, coordinates, attributes, expiries } = &mut self.points;
        ids.retain(is_kept);
        attributes.retain(is_kept);
        retain_runs(coordinates, schema.dimensions(), is_kept);
        retain_runs(expiries, 1, is_kept);
        retain_runs(&mut self.versions, 1, is_kept);
        if expiries.iter().all(|&expiry| expiry == Time::NEVER) {
            *expiries = Vec::new();
        }
    }
}

/// Keeps the runs of `width` items whose entry in `is_kept` is true.
fn retain_runs<T: Copy>(items: &mut Vec<T>, width: usize, is_kept: &[bool]) {
    let mut end = 0;
    for at in (0..items.len() / width).filter(|&at| is_kept[at]) {
        items.copy_within(at * width..(at + 1) * width, end);
        end += width;
    }
    items.truncate(end);
    items.shrink_to_fit();
}

fn rows_by_id(ids: &Blobs) -> HashTable<u32> {
    let mut table = HashTable::with_capacity(ids.len());
    let hash_of = |&row: &u32| hash(ids.get(row as usize));
    let len = ids.len() as u32;
    for start in (0..len).step_by(RUN) {
        let run = start..len.min(start.saturating_add(RUN as u32));
        run.clone().for_each(|row| warm(&table, hash_of(&row)));
        run.for_each(|row| _ = table.insert_unique(hash_of(&row), row, hash_of));
    }
    table
}

/// Some points with their tree and their indexes. It never changes once it is built, so any number of
/// threads may read it. Which of its rows are still alive is kept apart, in each snapshot.
pub struct Segment {
    pub tree: Tree,
    /// Has coordinates only if they differ from the positions in the tree.
    pub columns: Points,
    pub terms: Terms,
    /// About what its points take on disk.
    pub encoded_bytes: usize,
    /// The rows that expire, soonest first.
    pub by_expiry: Vec<u32>,
    /// By row: its version. That is the low bits of the revision that wrote it.
    versions: Vec<u32>,
    /// By node, if `columns` has coordinates: the box around those of its points.
    coordinate_boxes: Vec<Extent>,
    rows_by_id: HashTable<u32>,
    /// Counts its memory against a quota for as long as it exists.
    pub charge: OnceLock<Reservation>,
}

impl Segment {
    /// There must be at least one point, and no id twice.
    pub fn build(Staged { mut points, versions }: Staged, leaf_rows: usize) -> Self {
        let schema = points.schema;
        let ids = &points.ids;
        let (mut tree, order) = Tree::build(
            schema.tree_dimensions(),
            &schema.metric().positions(schema.dimensions(), &points.coordinates),
            leaf_rows,
            &|a, b| compare_ids(ids.get(a as usize), ids.get(b as usize)),
        );
        let mut columns = Points::new(schema);
        let mut coordinate_boxes = Vec::new();
        if schema.metric().is_embedded() {
            let dimensions = schema.dimensions();
            columns.coordinates.reserve_exact(points.coordinates.len());
            for &at in &order {
                columns.coordinates.extend(points.coordinates(at as usize).iter().copied());
            }
            let written = &columns.coordinates;
            coordinate_boxes = tree.enclose(dimensions, |leaf, axis| {
                tree.rows(tree.leaf_node(leaf)).map(move |row| written[row * dimensions + axis])
            });
        }
        // Freed now, so that the peak has two copies of the coordinates or of the rest, not of both.
        points.coordinates = Vec::new();
        tree.encode(schema.metric());
        if !points.expiries.is_empty() {
            columns.expiries = order.iter().map(|&at| points.expiry(at as usize)).collect();
        }
        columns.ids = points.ids.permuted(&order);
        columns.attributes = points.attributes.permuted(&order);
        drop(points);
        let versions = order.into_iter().map(|at| versions[at as usize]).collect();

        let expiring = columns.expiries.iter().zip(0..).filter(|(time, _)| **time != Time::NEVER);
        let mut by_expiry: Vec<u32> = expiring.map(|(_, row)| row).collect();
        by_expiry.sort_unstable_by_key(|&row| columns.expiries[row as usize]);

        let rows_by_id = rows_by_id(&columns.ids);
        let terms = Terms::build(&columns.attributes);
        let encoded_bytes = columns.total_encoded_bytes();
        Self {
            tree,
            columns,
            terms,
            encoded_bytes,
            by_expiry,
            versions,
            coordinate_boxes,
            rows_by_id,
            charge: OnceLock::new(),
        }
    }

    pub fn memory(&self) -> usize {
        let Points { ids, coordinates, attributes, expiries, .. } = &self.columns;
        let lists = [
            size_of_val(&coordinates[..]),
            size_of_val(&expiries[..]),
            size_of_val(&self.coordinate_boxes[..]),
        ];
        let numbers = size_of::<u32>() * (self.by_expiry.len() + self.versions.len());
        let indexes = self.tree.memory() + self.terms.memory() + self.rows_by_id.allocation_size();
        ids.memory() + attributes.memory() + lists.iter().sum::<usize>() + numbers + indexes
    }

    /// What [`Self::build`] takes for these points at its peak, including its input and its result.
    pub fn build_memory(&self) -> usize {
        let schema = self.columns.schema;
        let coordinates = size_of::<f64>() * schema.dimensions() * self.len();
        // A version, and the offsets of an id and of attributes, where the encoded size has their lengths.
        let offsets = if self.columns.attributes.bytes().is_empty() { 10 } else { 18 };
        let staged = self.encoded_bytes + offsets * self.len();
        let position = size_of::<f64>() * schema.tree_dimensions();
        let positions = if schema.metric().is_embedded() { position * self.len() } else { 0 };

        // The positions are freed before the coordinates are copied into the order of the rows.
        let copy =
            size_of_val(&self.columns.coordinates[..]) + size_of_val(&self.coordinate_boxes[..]);
        let with_tree = staged + positions.max(copy) + self.tree.build_memory();
        let with_columns = staged - coordinates + size_of::<u32>() * self.len();
        with_tree.max(self.memory() + with_columns.max(self.terms.scratch_memory()))
    }

    /// The box of the coordinates, as they were written, of the points under a node.
    pub fn bounds(&self, node: Node) -> &[Extent] {
        let dimensions = self.columns.schema.dimensions();
        let written = self.coordinate_boxes.get(dimensions * node.0..dimensions * (node.0 + 1));
        written.unwrap_or_else(|| self.tree.bounds(node))
    }

    /// One coordinate, as it was written, of each point of a leaf. Lanes past its end hold zeros.
    #[inline]
    pub fn leaf_coordinates(&self, leaf: usize, axis: usize) -> [f64; LEAF] {
        let rows = self.tree.rows(self.tree.leaf_node(leaf));
        let mut values = [0.0; LEAF];
        if self.columns.coordinates.is_empty() {
            let (columns, stride) = self.tree.position(rows.start);
            values[..stride].copy_from_slice(&columns[axis * stride..][..stride]);
        } else {
            for (value, row) in values.iter_mut().zip(rows) {
                *value = self.columns.coordinates(row)[axis];
            }
        }
        values
    }

    pub fn dictionary(&self) -> Dictionary<'_> {
        Dictionary { terms: &self.terms, attributes: &self.columns.attributes }
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    /// Makes a later [`Self::find`] of this hash quicker.
    #[inline]
    pub fn warm(&self, hash: u64) {
        warm(&self.rows_by_id, hash);
    }

    /// The row with this id, dead or alive.
    #[inline]
    pub fn find(&self, id: &[u8], hash: u64) -> Option<usize> {
        let row = self.rows_by_id.find(hash, |&row| self.columns.ids.get(row as usize) == id)?;
        Some(*row as usize)
    }

    #[inline]
    pub fn row(&self, row: usize) -> Row<'_> {
        Row { segment: self, row }
    }
}

/// A stored point.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    segment: &'a Segment,
    row: usize,
}

impl<'a> Row<'a> {
    pub fn schema(self) -> Schema {
        self.segment.columns.schema
    }

    #[inline]
    pub fn id(self) -> &'a [u8] {
        self.segment.columns.ids.get(self.row)
    }

    /// The coordinates as they were written.
    #[inline]
    pub fn coordinates(self) -> impl Iterator<Item = f64> + 'a {
        let Segment { tree, columns, .. } = self.segment;
        let (values, stride) = if columns.coordinates.is_empty() {
            tree.position(self.row)
        } else {
            (columns.coordinates(self.row), 1)
        };
        (0..columns.schema.dimensions()).map(move |axis| values[axis * stride])
    }

    #[inline]
    pub fn attributes(self) -> &'a [u8] {
        self.segment.columns.attributes.get(self.row)
    }

    #[inline]
    pub fn expiry(self) -> Time {
        self.segment.columns.expiry(self.row)
    }

    #[inline]
    pub fn version(self) -> u32 {
        self.segment.versions[self.row]
    }

    pub fn encoded_bytes(self) -> usize {
        self.segment.columns.encoded_bytes(self.row)
    }

    #[inline]
    pub fn copy_to(self, points: &mut Points) {
        points.push(self.id(), self.coordinates(), self.attributes(), self.expiry());
    }
}
