export { type FetchHandler, type FetchOptions, fromFetch } from './fetch.js';
export { fromNode, type NodeListener } from './node.js';
