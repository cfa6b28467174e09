"""Signs standard input with a fresh RSA key through PyJWT, and prints the result as JSON.

`issuer.py token` takes the input as a token's claims. `issuer.py event HEADER` takes it as an
event's body, and HEADER as the protected header of a detached signature.
"""

import json
import sys

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat


def main() -> None:
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    public = key.public_key()
    payload = sys.stdin.buffer.read()
    if sys.argv[1] == "token":
        jwk = jwt.algorithms.RSAAlgorithm.to_jwk(public, as_dict=True)
        token = jwt.encode(json.loads(payload), key, "RS256", {"kid": "cluster"})
        keys = [{**jwk, "kid": "cluster", "alg": "RS256", "use": "sig"}]
        print(json.dumps({"token": token, "jwks": {"keys": keys}}))
    else:
        signed = jwt.PyJWS().encode(payload, key, "PS256", json.loads(sys.argv[2]))
        header, _, signature = signed.split(".")
        pem = public.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
        print(json.dumps({"signature": f"{header}..{signature}", "pem": pem.decode()}))


if __name__ == "__main__":
    main()
