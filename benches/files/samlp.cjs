// samlp at its cheapest: no framework, sessions in memory, and the key parsed once.
const { createPrivateKey } = require("node:crypto");
const { readFileSync } = require("node:fs");
const { createServer } = require("node:http");
const samlp = require("samlp");

const [port, key, certificate, issuer, acs, sessions] = process.argv.slice(2);

const users = new Map();
for (let n = 0; n < Number(sessions); n++) {
  users.set(`session=${n}`, {
    uid: `user${n}`,
    mail: `user${n}@example.org`,
    givenName: "Ada",
    sn: `Number${n}`,
    memberOf: ["staff", "dev"],
  });
}

const signIn = samlp.auth({
  issuer,
  key: createPrivateKey(readFileSync(key)),
  cert: readFileSync(certificate),
  signResponse: true,
  destination: acs,
  recipient: acs,
  getPostURL: (_audience, _message, _request, done) => done(null, acs),
  getUserFromRequest: (request) => users.get(request.headers.cookie),
  profileMapper: (user) => ({
    getClaims: () => user,
    getNameIdentifier: () => ({ nameIdentifier: user.uid }),
  }),
});

const server = createServer((request, response) => {
  request.query = Object.fromEntries(new URL(request.url, issuer).searchParams);
  response.set = response.setHeader;
  response.send = (body) => response.end(String(body));
  signIn(request, response, response.send);
});
server.listen(Number(port), "127.0.0.1");
