// The types that the page's modules share. Messages are in protobuf's JSON form, which leaves out zeros.

/** Coordinates: longitude and latitude, or the first two of any others. */
type Pair = [number, number];

/** The lowest and the highest corner. */
type Area = { min: Pair; max: Pair };

type Point = { id: string; coordinates: number[]; attributes?: Record<string, unknown> };

/** A point of an answer. Only a neighbor has a distance. */
type Found = Point & { distance?: number };

type Collection = {
  name: string;
  dimensions: number;
  /** Such as "haversine". */
  metric: string;
  pointCount: number;
  revision: string;
};

/** The answer of ListNodes. */
type Group = { nodes?: GroupNode[]; missingRanges?: string[]; rangesWithoutSpare?: string[] };

type GroupNode = {
  address: string;
  /** Such as "2/3". */
  range: string;
  serving?: boolean;
  following?: boolean;
  unreachable?: boolean;
  pointCount?: string;
  lagMessages?: string;
  lagSeconds?: number;
};

type Summary = {
  extent?: { min: number[]; max: number[] };
  keys?: { name?: string; types: string[] }[];
  zoneCount?: string;
};

type Shape = { geojson?: string; wkt?: string; wkb?: string; buffer?: number; greatCircles?: boolean };

/** A shape's geometry, flattened. Each polygon is its outline and then its holes. */
type Parts = { polygons: Pair[][][]; lines: Pair[][]; points: Pair[] };

type Region =
  | { kind: "box"; min: Pair; max: Pair }
  | { kind: "circle"; center: Pair; radius: number }
  | { kind: "polygon"; ring: Pair[] };

/** What the panel answers. */
type Query = { kind: "all" } | { kind: "nearest"; at: number[]; k: number } | Region;

/** All that the URL holds. */
type State = {
  collection: string;
  where: string;
  query: Query;
  live: boolean;
  /** The coordinates at the map's center, and the base-2 logarithm of its scale. */
  view?: [number, number, number];
};

type Filter = {
  expression?: string;
  bounds?: { min: number[]; max: number[] };
  ball?: { center: number[]; radius: number };
  shape?: Shape;
};

type ZoneEvent = { kind: string; cause: string; zone: string; point: Point; time: string };

/** What a layer draws with. */
type Frame = {
  context: CanvasRenderingContext2D;
  camera: import("./page/camera.js").Camera;
  colors: import("./page/theme.js").Palette;
};

type Layer = { draw(frame: Frame): void };
