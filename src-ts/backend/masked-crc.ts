/**
 * Returns a CRC as `kv` 2 stores it. The CRC of any bytes followed by their own plain CRC is a constant, so
 * without the mask, a CRC over whole blocks, such as a shipper's, would be blind to what they hold.
 */
export function masked(crc: number): number {
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0
}
