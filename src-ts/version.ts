/** The package's version. The addon must have been built for the same one. */
export const VERSION = '0.3.0'
