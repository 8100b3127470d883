export type { Store } from '../directory/store.js';
