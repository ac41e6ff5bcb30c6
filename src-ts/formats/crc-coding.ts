import type { Backend, CodecSpec } from '../backend/backend'
import { masked } from '../backend/masked-crc'
import type { Coding, PieceCheck } from './format'

/** Where a frame keeps its CRC: at an offset in its header, to cover what follows, or masked at its end, to cover all. */
interface CrcPlace {
  at: number | 'end'
  /** It covers what precedes it in the header too. */
  coversStart?: boolean
}

/** The coding of a file whose frames carry a CRC32C. */
export function crcCoding(
  backend: Backend,
  spec: CodecSpec,
  { at, coversStart }: CrcPlace,
  file: Pick<Coding, 'start' | 'framing' | 'salt'>,
): Coding {
  const codec = backend.createCodec(spec)
  function checkInPieces(head: Buffer, frameBytes: number): PieceCheck {
    const isAtEnd = at === 'end'
    let sum = coversStart && !isAtEnd ? backend.crc32c(head.subarray(0, at)) : 0
    return {
      from: isAtEnd ? 0 : at + 4,
      to: isAtEnd ? frameBytes - 4 : frameBytes,
      update(bytes) {
        sum = backend.crc32c(bytes, sum)
      },
      passes: (trailer) =>
        isAtEnd
          ? trailer.length === 4 && masked(sum) === trailer.readUInt32LE()
          : sum === head.readUInt32LE(at),
    }
  }
  return { ...file, codec, checkInPieces, dispose: () => codec.dispose() }
}
