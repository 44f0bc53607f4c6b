/**
 * Returns a stateful service as a function from `{ method, target, json }` to `{ status, json }`.
 *
 * Projects and notes have random ids, and orders have serial ones. Notes are paged, settings have a version that can
 * conflict, and each project has a counter. Every response is determined by the requests and the issued ids.
 *
 * @param issueId returns the next id of a kind, 'random' or 'serial'
 */
export function createModelService(issueId) {
  const projects = new Map();
  const orders = new Map();
  const createResponse = (status, json) => ({ status, json: structuredClone(json) });
  const createNotFound = () => createResponse(404, { error: 'not found' });
  const createConflict = () => createResponse(409, { error: 'conflict' });

  function createProject(name) {
    if (projects.has(name)) return createConflict();
    const id = issueId('random');
    projects.set(name, { name, notes: [], counter: 0, settings: { version: 0, theme: 'none' } });
    return createResponse(201, { id, name });
  }

  const withProject = (respond) => (request) => {
    const project = projects.get(request.key ?? request.json?.project ?? request.query.get('project'));
    return project ? respond(project, request) : createNotFound();
  };
  const withNote = (respond) =>
    withProject((project, request) => {
      const note = project.notes.find(({ id }) => id === request.childKey);
      return note ? respond(note, request, project) : createNotFound();
    });
  const withOrder = (respond) => (request) =>
    orders.has(request.key) ? respond(orders.get(request.key), request) : createNotFound();

  const routes = {
    'PUT /projects/*': ({ key }) => createProject(key),
    'POST /projects': ({ json }) => createProject(json.name),
    'GET /projects/*': withProject(({ name, notes, counter }) =>
      createResponse(200, { name, noteCount: notes.length, counter }),
    ),
    'DELETE /projects/*': withProject(({ name }) => createResponse(200, { deleted: projects.delete(name) })),

    'POST /projects/*/notes': withProject(({ notes }, { json }) => {
      notes.push({ id: issueId('random'), text: json.text });
      return createResponse(201, notes.at(-1));
    }),
    'GET /projects/*/notes': withProject(({ notes }, { query }) => {
      const startIndex = notes.findIndex(({ id }) => id === query.get('after')) + 1;
      const endIndex = startIndex + Number(query.get('limit'));
      const next = endIndex < notes.length ? notes[endIndex - 1].id : null;
      return createResponse(200, { notes: notes.slice(startIndex, endIndex), next });
    }),
    'GET /projects/*/notes/*': withNote((note) => createResponse(200, note)),
    'PUT /projects/*/notes/*': withNote((note, { json }) => createResponse(200, Object.assign(note, json))),
    'DELETE /projects/*/notes/*': withNote((note, _, { notes }) => {
      notes.splice(notes.indexOf(note), 1);
      return createResponse(200, { deleted: true });
    }),

    'POST /projects/*/counter': withProject((project, { json }) => {
      project.counter += json.increment;
      return createResponse(200, { value: project.counter });
    }),
    'GET /projects/*/counter': withProject(({ counter }) => createResponse(200, { value: counter })),

    'PUT /projects/*/settings': withProject((project, { json }) => {
      if (json.version !== project.settings.version) return createConflict();
      project.settings = { version: json.version + 1, theme: json.theme };
      return createResponse(200, project.settings);
    }),
    'GET /projects/*/settings': withProject(({ settings }) => createResponse(200, settings)),

    'POST /orders': withProject(({ name }, { json }) => {
      const order = { id: issueId('serial'), project: name, quantity: json.quantity };
      orders.set(String(order.id), order);
      return createResponse(201, order);
    }),
    'GET /orders': withProject(({ name }) =>
      createResponse(200, { orders: [...orders.values()].filter(({ project }) => project === name) }),
    ),
    'GET /orders/*': withOrder((order) => createResponse(200, order)),
    'PATCH /orders/*': withOrder((order, { json }) => createResponse(200, Object.assign(order, json))),
    'DELETE /orders/*': withOrder((_, { key }) => createResponse(200, { deleted: orders.delete(key) })),
  };

  return ({ method, target, json }) => {
    const { pathname, searchParams } = new URL(target, 'http://127.0.0.1');
    const segments = pathname.slice(1).split('/');
    const route = segments.map((segment, index) => (index % 2 === 1 ? '*' : segment)).join('/');
    return routes[`${method} /${route}`]({ key: segments[1], childKey: segments[3], query: searchParams, json });
  };
}
