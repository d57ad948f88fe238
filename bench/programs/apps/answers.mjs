// What every application answers, so that they differ only in their framework.
export const user = (id) => ({ id, name: 'Ann', roles: ['admin', 'editor'] });
export const receipt = (order) => ({ id: order.id, items: order.items.length });

export const address = { port: Number(process.env.PORT), host: '127.0.0.1' };
export const announce = () => console.log('ready');
