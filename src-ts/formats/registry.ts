import type { Backend } from '../backend/backend'
import type { Format, FormatSpec } from './format'
import { KvFormat } from './kv/format'
import type { Layout } from './layout'
import { NodedbFormat } from './nodedb/format'
import { LOG_NAMING, NODEDB_NAMING, NumberedFiles } from './numbered-files'
import { SepiaFormat } from './sepia/format'
import { WalDbFormat } from './wal-db/format'
import { WalDbFile } from './wal-db/layout'
import { WalDbSegments } from './wal-db/segments'

export const DEFAULT_HEADER_SIZE = 63

/** Builds the two halves of a format for the log at `path`. The first of `keys` writes. */
export function createFormat(
  backend: Backend,
  keys: readonly Buffer[],
  shape: FormatSpec,
  path: string,
): { format: Format; layout: Layout } {
  switch (shape.format) {
    case 'kv':
    case 'sepia': {
      const format = shape.format === 'kv' ? new KvFormat(backend) : new SepiaFormat(backend, keys)
      return { format, layout: new NumberedFiles(path, LOG_NAMING, format) }
    }
    case 'nodedb': {
      const format = new NodedbFormat(backend, keys, shape.headerSize ?? DEFAULT_HEADER_SIZE)
      return { format, layout: new NumberedFiles(path, NODEDB_NAMING, format) }
    }
    case 'wal-db':
      return {
        format: new WalDbFormat(backend),
        layout:
          shape.segmentSize === undefined
            ? new WalDbFile(path)
            : new WalDbSegments(backend, path, shape.segmentSize),
      }
  }
}

/** Whether a log is one file, with its side files in a directory beside it. */
export function isSingleFile(shape: FormatSpec): boolean {
  return shape.format === 'wal-db' && shape.segmentSize === undefined
}
