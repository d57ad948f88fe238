/** False on macOS, and where the addon takes its macOS path against the model in test/darwin. */
export const ON_LINUX = process.platform === 'linux' && !process.env.SWOOLE_NODE_ADDON?.includes('darwin');
