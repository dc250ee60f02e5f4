package objstore.hadoop;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import javax.xml.parsers.DocumentBuilderFactory;
import javax.xml.parsers.ParserConfigurationException;
import org.w3c.dom.Element;
import org.w3c.dom.Node;
import org.xml.sax.SAXException;

/** An element of one of the store's answers. */
record Xml(Element element) {
  static Xml parse(byte[] body) throws IOException {
    try {
      DocumentBuilderFactory factory = DocumentBuilderFactory.newDefaultInstance();
      factory.setFeature("http://apache.org/xml/features/disallow-doctype-decl", true);
      var document = factory.newDocumentBuilder().parse(new ByteArrayInputStream(body));
      return new Xml(document.getDocumentElement());
    } catch (ParserConfigurationException | SAXException e) {
      throw new IOException("the answer is not the store's XML: is the endpoint right?", e);
    }
  }

  static String escape(String text) {
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;");
  }

  List<Xml> children(String name) {
    List<Xml> found = new ArrayList<>();
    for (Node child = element.getFirstChild(); child != null; child = child.getNextSibling()) {
      if (child instanceof Element each && each.getTagName().equals(name)) {
        found.add(new Xml(each));
      }
    }
    return found;
  }

  String text(String name) {
    List<Xml> found = children(name);
    return found.isEmpty() ? "" : found.get(0).element.getTextContent();
  }
}
