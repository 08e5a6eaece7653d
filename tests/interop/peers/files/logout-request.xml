<samlp:LogoutRequest xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol"
                     xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion"
                     ID="$id" Version="2.0" IssueInstant="$now" Destination="$destination">
  <saml:Issuer>$entity_id</saml:Issuer>
  $signature
  <saml:NameID>$name_id</saml:NameID>
</samlp:LogoutRequest>
