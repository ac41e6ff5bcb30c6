/**
 * This folder deals with a log as it lies on the disk, whether or not anybody has it open. `model/` is
 * the plain data that describes one, `scan/` verifies its data files, and `side/` reads and writes the
 * small files beside those. The engine, copies, tools and replication all build on this, and import
 * only this file.
 */
export { Keyring } from './model/keyring'
export {
  type CheckpointRecord,
  type EntryAges,
  endingAt,
  endOf,
  freedThrough,
  type Meta,
  newMeta,
  nextPartId,
  releasedIn,
  withCheckpoint,
} from './model/meta'
export {
  type Anchor,
  cursorAt,
  fromAnchor,
  indexOfSeq,
  isEmpty,
  isEncrypted,
  type Part,
  type Point,
  pointAt,
  reopened,
} from './model/parts'
export { createStorage, type LogLocation, type Storage, sideDirOf } from './model/storage'
export {
  currentTimeline,
  type History,
  unchangedSince,
  unchangedThrough,
  withNewTimeline,
} from './model/timeline'
export { endOfData, type StoredPart } from './scan/data-end'
export { endsAlike, fingerprintOf } from './scan/fingerprint'
export { type Ending, judgeTail } from './scan/judge-tail'
export { type OpenPart, openPart, rewritePath, SUBSTITUTED } from './scan/open-part'
export { damageAt, readRaw } from './scan/raw'
export { anywhere, findResumePoint, isFrameAt } from './scan/resync'
export {
  CANNOT_EXPAND,
  CHUNK_BYTES,
  FIRST_READ_BYTES,
  type ScannedChunk,
  Scanner,
  type ScanResult,
  type ScanUnit,
  unfinishedBytes,
} from './scan/scanner'
export { abandonedBackupPins, isBackupPin, removeBackupPin, withBackupPin } from './side/backup-pin'
export { authenticate, isSigned, parseEnvelope } from './side/envelope'
export { findSideDir, isStray, type LogPaths, permissionsLike, permissionsOf } from './side/location'
export { type Locking, socketLocking } from './side/lock'
export { encodeMark, type Mark, MarkWriter, markPath, readMarks } from './side/mark'
export {
  canWriteMeta,
  encodeMeta,
  hasWholeSpare,
  lendingSpare,
  metaPath,
  readMeta,
  removeSpareWithout,
  type StoredMeta,
  writeMeta,
} from './side/meta-file'
export { parseMeta } from './side/meta-schema'
export { LogLock, type Ownership } from './side/ownership'
export {
  consumerPositionOf,
  createPin,
  encodePin,
  isConsumerPin,
  type Pin,
  PinWriter,
  pinNames,
  pinPath,
  positionOf,
  readPin,
  readPins,
  removePin,
  SHIPPER_PREFIX,
  type StoredPin,
  signPinsAnew,
  syncPinNames,
} from './side/pins'
export { checkSideFiles, endAtMark, genuineMark, readSideFiles, type SideFiles } from './side/side-files'
export { bothSlots, readSlots } from './side/slots'
