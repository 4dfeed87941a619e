import type { ColumnType } from '../common/schema';

// The shape's number in the well-known binary format.
const SHAPES: Readonly<Record<string, number>> = {
  geometry: 1,
  point: 1,
  linestring: 2,
  polygon: 3,
  multipoint: 4,
  multilinestring: 5,
  multipolygon: 6,
  geometrycollection: 7,
  geomcollection: 7,
};
const LITTLE_ENDIAN = Buffer.of(1);

function integer(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

function coordinates(...values: number[]): Buffer {
  const bytes = Buffer.alloc(8 * values.length);
  values.forEach((value, index) => bytes.writeDoubleLE(value, 8 * index));
  return bytes;
}

function shapeAt(shape: number, x: number): Buffer {
  const head = [LITTLE_ENDIAN, integer(shape)];
  if (shape === 1) return Buffer.concat([...head, coordinates(x, 1)]);
  if (shape === 2) return Buffer.concat([...head, integer(2), coordinates(x, 1, x, 2)]);
  if (shape === 3) return Buffer.concat([...head, integer(1), integer(4), coordinates(x, 1, x + 1, 1, x, 2, x, 1)]);
  return Buffer.concat([...head, integer(1), shapeAt(shape === 7 ? 1 : shape - 3, x)]);
}

/** Values in the server's own format: the reference system, then the shape. They are valid as degrees too. */
export function geometryType(name: string, srid: number): ColumnType | undefined {
  const shape = SHAPES[name];
  if (shape === undefined) return undefined;
  const spell = (index: number): Buffer => Buffer.concat([integer(srid), shapeAt(shape, index / 2 ** 14)]);
  return { kind: 'spelled', size: 2 ** 20, spell };
}
