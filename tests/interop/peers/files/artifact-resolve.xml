<soap:Envelope xmlns:soap="http://schemas.xmlsoap.org/soap/envelope/">
  <soap:Body>
    <samlp:ArtifactResolve xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol"
                           xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion"
                           ID="$id" Version="2.0" IssueInstant="$now" Destination="$destination">
      <saml:Issuer>$entity_id</saml:Issuer>
      $signature
      <samlp:Artifact>$artifact</samlp:Artifact>
    </samlp:ArtifactResolve>
  </soap:Body>
</soap:Envelope>
