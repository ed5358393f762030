"use strict";
// Reading Nilometer's Zarr stores, which have no compression.

const NUMBER_TYPES = { f4: Float32Array, f8: Float64Array, i1: Int8Array, i2: Int16Array, i4: Int32Array,
  i8: BigInt64Array, u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, u8: BigUint64Array, M8: BigInt64Array };
const MOST_CHUNKS = 200;

/** An array's layout. During a rewrite, one of a single dimension is described in Zarr 3's terms. */
function layoutOf(entry, attrs) {
  const layout = { dims: attrs._ARRAY_DIMENSIONS, shape: entry.shape };
  if (entry.zarr_format !== 3) {
    const type = entry.dtype.slice(1).replace(/\[.*/, "");
    return { ...layout, type, chunks: entry.chunks, prefix: [], separator: entry.dimension_separator ?? "." };
  }
  const { data_type: kind, chunk_grid: grid, chunk_key_encoding: keys } = entry;
  const width = kind.configuration?.length_bytes;
  const type = kind.name ? (width ? `S${width}` : "M8") : kind[0] + kind.match(/\d+/)[0] / 8;
  const { separator } = keys.configuration;
  return { ...layout, type, chunks: grid.configuration.chunk_shape, prefix: ["c"], separator };
}

/** One version of a store. */
class Group {
  constructor(metadata, fetchChunk) {
    Object.assign(this, { metadata, fetchChunk, kept: new Map() });
  }

  /** The store as it is now; `known` itself, with the chunks that it has fetched, if nothing has changed. */
  static async at(url, known) {
    const get = async (key) => {
      const response = await fetch(`${url}/${key}`, { cache: "no-cache" });
      if (!response.ok) throw new Error(`the server answered ${response.status} for ${key}`);
      return response;
    };
    const text = await (await get(".zmetadata")).text();
    if (known?.text === text) return known;
    const group = new Group(JSON.parse(text).metadata, async (key) => (await get(key)).arrayBuffer());
    return Object.assign(group, { text });
  }

  /** From the copy in `latest.js`. */
  static copied({ metadata, chunks }) {
    return new Group(metadata, async (key) => Uint8Array.from(atob(chunks[key]), (c) => c.charCodeAt(0)).buffer);
  }

  has(name) {
    return `${name}/.zarray` in this.metadata;
  }

  layout(name) {
    return layoutOf(this.metadata[`${name}/.zarray`], this.metadata[`${name}/.zattrs`]);
  }

  /** An array's values in row order: at the positions in `at`, and whole along its other dimensions. */
  async read(name, at = {}) {
    const layout = this.layout(name);
    // Each piece is a chunk, with the offsets of its wanted values in it and in the result.
    let pieces = [{ index: [], from: [0], to: [0] }];
    layout.dims.forEach((dim, axis) => {
      const [size, length] = [layout.shape[axis], layout.chunks[axis]];
      const wanted = dim in at ? [at[dim]] : [...Array(size).keys()];
      const chunks = [...new Set(wanted.map((position) => Math.floor(position / length)))];
      pieces = pieces.flatMap((piece) => chunks.map((chunk) => {
        const inside = wanted.filter((position) => Math.floor(position / length) === chunk);
        return {
          index: [...piece.index, chunk],
          from: piece.from.flatMap((offset) => inside.map((position) => offset * length + (position % length))),
          to: piece.to.flatMap((offset) => inside.map((position) => offset * wanted.length + position - wanted[0])),
        };
      }));
    });
    const values = Array(pieces.reduce((count, piece) => count + piece.to.length, 0));
    await Promise.all(pieces.map(async ({ index, from, to }) => {
      const value = await this.chunk(name, layout, index);
      from.forEach((offset, n) => { values[to[n]] = value(offset); });
    }));
    return values;
  }

  /** A function from an offset in a chunk to the value there. */
  async chunk(name, { type, chunks, prefix, separator }, index) {
    const key = `${name}/${[...prefix, ...index].join(separator) || 0}`;
    if (!this.kept.has(key)) {
      if (this.kept.size >= MOST_CHUNKS) this.kept.delete(this.kept.keys().next().value);
      this.kept.set(key, this.fetchChunk(key));
    }
    const [bytes, width] = [await this.kept.get(key), Number(type.slice(1))];
    if (bytes.byteLength !== chunks.reduce((a, b) => a * b, width)) throw new Error(`${key} has the wrong size`);
    if (type[0] === "S") {
      return (offset) => new TextDecoder().decode(bytes.slice(offset * width, (offset + 1) * width)).replace(/\0+$/, "");
    }
    const numbers = new NUMBER_TYPES[type](bytes);
    return (offset) => Number(numbers[offset]);
  }
}
