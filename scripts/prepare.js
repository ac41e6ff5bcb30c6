// npm runs this when it installs forelog from a git URL, and after `npm install` in a clone.
const { join } = require('node:path')
const { main, node, tsc } = require('./programs')

main(() => {
  tsc([])
  try {
    node([join(__dirname, 'build-native.js')])
  } catch {
    console.error(
      'forelog: the native addon was not built, for the reason above, so logs will use the slower js backend.\n' +
        'For the native one, install Rust (https://rustup.rs) and then install forelog again.',
    )
  }
})
